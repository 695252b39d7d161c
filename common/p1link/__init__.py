"""The code that node and gateway share. It runs on both CircuitPython and CPython.

`framing` cuts the meter's byte stream into frames, with `plain`, `dlms` and `segments` for the
three kinds of frame. `packets`, `session` and `mask` define what goes over the air. `settings` and
`pacer` keep the band's limits, and `radio` wraps the chip's driver. Start with `packets`, beside
docs/develop/packet-format.md.
"""
