"""Electrical values of flat 28 AWG telephone cable. Values per metre are for a single core."""

OHMS_PER_M = 0.22
HENRIES_PER_M = 0.35e-6
FARADS_PER_M = 100e-12
CONTACT_OHMS = 0.03
SHORTEST_M = 0.3
