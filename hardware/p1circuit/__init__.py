"""The adapter circuit between the meter's P1 port and the board, described as code.

Start with `design`, which lists the parts and their connections. From that list, `drawing` makes
the schematic and the wiring pictures, and `simulation` makes netlists for ngspice. `python -m
p1circuit` writes the pictures and the simulated figures into the hardware manual.
"""
