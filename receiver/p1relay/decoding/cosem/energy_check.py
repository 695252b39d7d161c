"""Detects energy registers that count in Wh although the assumed model counts in 10 Wh.

Swiss Kamstrup meters send the same list as Danish ones, but with that smaller unit. The only way to
tell is to compare the registers' rise with the reported power.
"""

from datetime import datetime

from p1relay.decoding.reading.reading import Fields, Number
from p1relay.decoding.reading.submeters import time_of

_DIRECTIONS = ("import", "export")
_LONGEST_GAP_S = 60  # power cannot be integrated across a longer gap between readings
_ENOUGH_KWH = 0.3  # thirty steps of the register
_FEWEST_SAMPLES = 12
_TENFOLD = (7, 14)


class EnergyCheck:
    """Compares the rise of one meter's energy registers with its power integrated over time."""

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
