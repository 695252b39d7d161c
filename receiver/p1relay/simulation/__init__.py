"""Runs the real node and gateway code on modelled hardware, for `demo` and `simulate`.

Start at the module `world`, which puts a gateway and its nodes on one modelled radio channel, in
simulated time. `trial` has simulated meters send recorded frames to those nodes. `tally` counts the
delivered frames and their airtime, and `report` turns the counts into figures and advice.
"""
