"""The two programs for a CircuitPython board: the node at the meter, and the gateway's USB radio.

`root/code.py` loads a program and restarts it after any failure. `firmware` is the node's main
loop, and `usb_radio` the other program. Both reach the hardware through `device`. `node` joins the
meter's port to `uplink`, the node's end of the protocol; these two also run on CPython, in the
simulation. Start with `node`, and then `uplink`.
"""
