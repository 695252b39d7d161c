"""The electrical limits of a meter's P1 port.

Each value is the less favourable one of two specifications: the Dutch DSMR 5.0.2 and Luxembourg's
Luxmetering 1.1.3.
"""

BIT_S = 1 / 115_200

_RIPPLE_V = 0.05  # the supply's ripple, above and below the nominal voltage
LOWEST_SUPPLY_V = 4.9 - _RIPPLE_V
HIGHEST_SUPPLY_V = 5.5 + _RIPPLE_V
CONTINUOUS_A = 0.250
EARLIEST_FOLDBACK_A = 0.260
LATEST_FOLDBACK_A = 0.350
FAULT_V = 15.0

HIGHEST_DATA_LOW_V = 1.0
DATA_SINK_A = 0.030
MOST_PULL_UP_A = 0.005

LOWEST_REQUEST_V = 4.0
REQUEST_OHMS = 500  # the Data Request pin draws 10 mA at 5 V

# Every meter must be able to power up this load (DSMR 5.0.2, figure 5-6).
REFERENCE_FARADS = 111.1e-6
REFERENCE_OHMS = 50

# The next two values for the meter's data pin are assumptions, as no specification gives them.
DATA_LEAKAGE_A = 100e-6  # the leakage of a hot optocoupler that is switched off
DATA_FARADS = 700e-12  # the capacitance of the meter's ESD protection
# A meter may deliver up to 50 mA into a short circuit. We assume much less, which is the harder
# case: at power-on the board's empty capacitors act as a short, and only this current charges them.
SHORT_CIRCUIT_A = 0.010
