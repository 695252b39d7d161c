"""Runs the real node and gateway code on modelled hardware, for `demo` and `simulate`.

Start at `world`, which puts a gateway and its nodes on one modelled radio channel, in simulated
time. A `trial` plays a capture through a world, `tally` counts the delivered frames and their
airtime, and `report` turns the counts into figures and advice.
"""
