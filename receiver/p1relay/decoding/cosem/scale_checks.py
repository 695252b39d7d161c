"""Checks the scale factors that we assume for a meter against the power that it reports.

Every model reports power in watts, so power is a reliable reference. A wrong scale factor is off by
at least ten times, so the tolerances can be wide.

A factor can be wrong because of the `model` setting, or because two kinds of Kamstrup look like any
other: those with current transformers count in 0.001 A instead of 0.01 A, and Swiss ones count in
Wh instead of 10 Wh.
"""

import math
from datetime import datetime

from p1relay.decoding.reading.reading import Fields, Number
from p1relay.decoding.reading.submeters import time_of

_PHASES = ("_l1", "_l2", "_l3")
_NOMINAL_V = 230
# Volts times amps may differ from the reported power by this factor. A wrong scale gives a factor
# of 10, and a correct one gives up to 2 (on Norway's IT grids, which have no neutral).
_TOLERANCE = math.sqrt(10)
_NOISE_VA = 100  # below this power, rounding errors dominate the comparison
# Harmonics draw current that does not show in the reported power.
_HARMONICS_VA = 2_000
# In a total over all phases, 63 A of export on one phase can cancel 63 A of import on another.
_OPPOSED_PHASES_VA = 2 * 63 * _NOMINAL_V
# A switching load can make one message's current and power disagree, so each message only casts a
# vote on whether the current is scaled correctly. The tally is capped at plus or minus this value.
_MOST_VOTES = 3

_DIRECTIONS = ("import", "export")
_LONGEST_GAP_S = 60  # power cannot be integrated across a longer gap between readings
# The energy register must rise this much (thirty steps of 10 Wh) before it is compared with power.
_ENOUGH_KWH = 0.3
_FEWEST_SAMPLES = 12
_TENFOLD = (7, 14)


class CurrentCheck:
    """Checks the scale factor of a meter's currents, by comparing volts times amps with power."""

    def __init__(self) -> None:
        self._votes = 0

    @property
    def is_scale_wrong(self) -> bool:
        return self._votes < 0

    def follow(self, fields: Fields) -> None:
        self._votes = max(-_MOST_VOTES, min(self._votes + _vote(fields), _MOST_VOTES))


def _vote(fields: Fields) -> int:
    """Returns 1 if the currents match the power, -1 if they contradict it, and 0 if unclear."""
    phases = [phase for phase in _PHASES if f"current{phase}_a" in fields]
    has_phase_powers = all(f"power_import{phase}_w" in fields for phase in phases)
    if not phases or not (has_phase_powers or (len(phases) == 3 and "power_import_w" in fields)):
        return 0
    # Use the highest voltage for all phases, because meters on a grid without a neutral conductor
    # (an IT grid) report no voltage for phase L2.
    volts = max(_magnitude(fields, f"voltage{phase}_v") for phase in _PHASES) or _NOMINAL_V
    from_currents_va = volts * sum(_magnitude(fields, f"current{phase}_a") for phase in phases)
    active_w = sum(
        _magnitude(fields, f"power_{direction}{phase}_w")
        for direction in ("import", "export")
        for phase in (phases if has_phase_powers else [""])
    )
    reactive_var = sum(_magnitude(fields, f"reactive_power_{d}_var") for d in ("import", "export"))
    apparent_va = math.hypot(active_w, reactive_var)
    is_complete = (
        has_phase_powers
        and "reactive_power_import_var" in fields
        and all(f"power_export{phase}_w" in fields for phase in phases)
    )
    hidden_va = _HARMONICS_VA if is_complete else _OPPOSED_PHASES_VA
    is_too_high = from_currents_va > _TOLERANCE * apparent_va + hidden_va
    is_too_low = from_currents_va < active_w / _TOLERANCE - _NOISE_VA
    if is_too_high or is_too_low:
        return -1
    is_close = apparent_va / _TOLERANCE < from_currents_va < apparent_va * _TOLERANCE
    return int(is_close and apparent_va > _NOISE_VA)


def _magnitude(fields: Fields, name: str) -> float:
    value = fields.get(name)
    return abs(float(value)) if isinstance(value, Number) else 0


class EnergyCheck:
    """Detects energy registers that rise ten times as fast as the meter's power accounts for."""

    def __init__(self) -> None:
        self.is_tenfold = False
        self._is_confirmed = False
        self._time: datetime | None = None
        self._start_kwh: float | None = None
        self._summed_kwh = 0.0
        self._samples = 0

    def follow(self, fields: Fields) -> None:
        time, watts = time_of(fields), _sum(fields, "power_{}_w")
        if self.is_tenfold or self._is_confirmed or time is None or watts is None:
            return
        gap_s = (time - (self._time or time)).total_seconds()
        self._time = time
        self._summed_kwh += watts * gap_s / 3.6e6
        self._samples += 1
        if not 0 <= gap_s <= _LONGEST_GAP_S:
            self._start_kwh = None
        counted = _sum(fields, "energy_{}_kwh")
        if counted is None:
            return
        if self._start_kwh is not None:
            rise = counted - self._start_kwh
            if rise < _ENOUGH_KWH or self._samples < _FEWEST_SAMPLES:
                return
            self.is_tenfold = _TENFOLD[0] * self._summed_kwh < rise < _TENFOLD[1] * self._summed_kwh
            self._is_confirmed = 0.5 * self._summed_kwh < rise < 2 * self._summed_kwh
        self._start_kwh, self._summed_kwh, self._samples = counted, 0.0, 0


def _sum(fields: Fields, name: str) -> float | None:
    values = [fields.get(name.format(direction)) for direction in _DIRECTIONS]
    numbers = [float(value) for value in values if isinstance(value, Number)]
    return sum(numbers) if numbers else None
