"""The sources of meter frames: P1 cables and the LoRa radio.

Start with `cable` and `lora`, the workers that put what they receive into the service's inbox. A
cable is read through `meter_port` and `serial_port`. `radios` opens either the Raspberry Pi's own
radio (`pi_radio`) or a board on USB (`usb_radio`, `radio_console`). `adapters` tells which USB port
is which.
"""
