"""Software models of the hardware, on which the tests, `simulate` and `demo` run the real code.

Start with `meter`, which produces a meter's frames from the household load in `house`. Text
telegrams follow `layouts`, and binary messages follow `push_meters`. `uart` carries the bytes to
the node. `sx1276` models the radio chip at register level, and `air` carries packets between
radios.
"""
