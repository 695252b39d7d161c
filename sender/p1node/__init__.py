"""The two programs for a CircuitPython board: the node at the meter, and the gateway's USB radio.

`root/code.py` loads `firmware` (the node) or `usb_radio`, and restarts it after any failure. Both
reach the hardware through `device`. `node` joins the meter's port to `uplink`, the node's end of
the protocol; these two also run on CPython, in the simulation. Start with `node`, then `uplink`.
"""
