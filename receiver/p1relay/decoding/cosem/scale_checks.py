"""Detects a wrong scale factor for a meter that sends raw numbers without a scale.

We assume such a meter's scale factors from its model, but we may have the wrong model. For example,
a Kamstrup made for current transformers looks like any other Kamstrup, yet counts in 0.001 A
instead of 0.01 A.

Every model reports power in watts, so currents and energies are checked against the power. A wrong
scale makes a value at least ten times too large or too small, so the tolerances can be wide.
"""

import math
from collections import defaultdict
from datetime import datetime

from p1relay.decoding.reading.reading import Fields, Number
from p1relay.decoding.reading.submeters import time_of

_PHASES = ("_l1", "_l2", "_l3")
_NOMINAL_V = 230
# Volts times amps may differ from the reported power by this factor. The limit lies between 2,
# which a correctly scaled meter can reach, and 10, which means that the current is scaled wrongly.
_TOLERANCE = math.sqrt(10)
_NOISE_VA = 100  # below this power, rounding errors dominate the comparison
# The most current that a phase carries through the meter, directly or behind current transformers.
_DIRECT_FULL_LOAD_A, _TRANSFORMED_FULL_LOAD_A = 63, 5
# Volts times amps may exceed the reported power by these multiples of one phase's full load. The
# first allows for harmonics, which add current but no power. The second allows for a house that
# exports on one phase while it imports on another, and so reports a total power of zero.
_HARMONICS, _OPPOSED_PHASES = 0.14, 2
# A load that switches on can make one message's current and power disagree. So each message only
# casts a vote on whether the current is scaled correctly, and the tally is capped at this value.
_MOST_VOTES = 3

_DIRECTIONS = ("import", "export")
_LONGEST_GAP_S = 60  # power cannot be integrated across a longer gap between readings
# Wait for an energy register to rise this much before checking it, as its steps can be 10 Wh.
_ENOUGH_KWH = 0.3
_FEWEST_SAMPLES = 12
_TENFOLD = (7, 14)


class CurrentCheck:
    """Checks the scale factor of a meter's currents, by comparing volts times amps with power."""

    def __init__(self, has_transformers: bool) -> None:
        self._full_load_a = _TRANSFORMED_FULL_LOAD_A if has_transformers else _DIRECT_FULL_LOAD_A
        self._votes = 0

    @property
    def is_scale_wrong(self) -> bool:
        return self._votes < 0

    def follow(self, fields: Fields) -> None:
        votes = self._votes + _vote(fields, self._full_load_a)
        self._votes = max(-_MOST_VOTES, min(votes, _MOST_VOTES))


def _vote(fields: Fields, full_load_a: int) -> int:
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
    hidden_va = (_HARMONICS if is_complete else _OPPOSED_PHASES) * full_load_a * _NOMINAL_V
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
    """Detects energy registers that rise ten times too fast or too slowly for the meter's power."""

    def __init__(self) -> None:
        self.is_scale_wrong = False
        self._is_confirmed = False
        self._time: datetime | None = None
        self._start_kwh: float | None = None
        self._summed_kwh: dict[str, float] = defaultdict(float)  # from the power, by direction
        self._samples = 0

    def follow(self, fields: Fields) -> None:
        time, powers = time_of(fields), _by_direction(fields, "power_{}_w")
        if self.is_scale_wrong or self._is_confirmed or time is None or not powers:
            return
        gap_s = (time - (self._time or time)).total_seconds()
        self._time = time
        for direction, watts in powers.items():
            self._summed_kwh[direction] += watts * gap_s / 3.6e6
        self._samples += 1
        if not 0 <= gap_s <= _LONGEST_GAP_S:
            self._start_kwh = None
        counts = _by_direction(fields, "energy_{}_kwh")
        if not counts:
            return
        if self._start_kwh is not None:
            rise = sum(counts.values()) - self._start_kwh
            if rise < _ENOUGH_KWH or self._samples < _FEWEST_SAMPLES:
                return
            expected = sum(self._summed_kwh[direction] for direction in counts)
            lesser, greater = sorted((rise, expected))
            self.is_scale_wrong = _TENFOLD[0] * lesser < greater < _TENFOLD[1] * lesser
            self._is_confirmed = greater < 2 * lesser
        self._start_kwh, self._samples = sum(counts.values()), 0
        self._summed_kwh.clear()


def _by_direction(fields: Fields, name: str) -> dict[str, float]:
    values = {direction: fields.get(name.format(direction)) for direction in _DIRECTIONS}
    return {key: float(value) for key, value in values.items() if isinstance(value, Number)}
