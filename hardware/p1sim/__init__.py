"""Software models of the meter, the serial port and the radios.

The tests and the commands `simulate` and `demo` run the real node and gateway code on these models.
Start with `meter`, which produces a meter's frames from the household load in `house`. `layouts`
defines the text formats, and `push_meters` defines the binary formats. `uart` carries the bytes to
the node. `sx1276` models the radio chip at register level, and `air` carries packets between
radios.
"""
