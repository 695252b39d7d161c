"""Simulates the adapter circuit in ngspice.

These modules compute voltages, currents and timings, and the tests compare those with the limits.
Start with `inverter`, which simulates the data signal, or `supply`, which simulates the power.
`port`, `cable` and `devices` model the meter's port, the cable and the components. `ngspice` runs
the simulator.
"""
