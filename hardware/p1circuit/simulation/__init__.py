"""Simulates the adapter in ngspice. These modules report figures, and the tests check the limits.

Start with `inverter`, which simulates the data signal, or `supply`, which simulates the power.
`port`, `cable` and `devices` model the meter's port, the cable and the parts, and `ngspice` runs
the simulator.
"""
