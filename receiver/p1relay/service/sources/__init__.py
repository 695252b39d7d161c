"""The sources of meter frames: P1 cables and the LoRa radio.

Start with `cable` and `lora`, the tasks that receive frames and queue them for decoding. A cable is
read through `meter_port` and `serial_port`. `radios` opens either the Raspberry Pi's own radio
(`pi_radio`) or a LoRa board on USB (`usb_radio`, `radio_console`). `adapters` finds out which USB
port has the P1 cable and which has the radio.
"""
