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
REQUEST_OHMS = 500  # 10 mA at 5 V

# Every meter must be able to power up this load (DSMR 5.0.2, figure 5-6).
REFERENCE_FARADS = 111.1e-6
REFERENCE_OHMS = 50

# The specifications give neither leakage nor capacitance, so both are assumptions.
DATA_LEAKAGE_A = 100e-6  # the leakage of a hot optocoupler that is switched off
DATA_FARADS = 700e-12  # the capacitance of the meter's ESD protection
# The specifications allow a shorted port up to 50 mA. We assume much less, because a discharged
# board looks like a short, and a lower current makes it harder to start.
SHORT_CIRCUIT_A = 0.010
