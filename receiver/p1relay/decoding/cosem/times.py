"""A binary meter's time.

Meters get their deviation from UTC wrong in several ways, so the local time that a meter shows
counts, in the configured zone. Only in the hour that a change of the clocks repeats or skips do its
summer flag, its last message and its deviation decide, in that order.

Kamstrup is the exception. Most of its meters keep standard time all year, and the others set the
summer flag, so there the flag always decides.
"""

from datetime import datetime, timedelta, tzinfo

from p1relay.decoding.cosem import codes
from p1relay.decoding.cosem.axdr import Item, is_clock
from p1relay.decoding.cosem.layouts import CodedValue
from p1relay.decoding.cosem.lists import MeterList
from p1relay.decoding.reading.clock import Clock, read_clock, utc_offset

TIME_CODES = (codes.CLOCK, codes.DATE, codes.TIME_OF_DAY)

_NO_DEVIATION_OR_STATUS = b"\x80\x00\xff"
# Two lists of one moment may differ a little, and a few messages may be lost.
_STEP_BACK, _STEP_ON = timedelta(seconds=-10), timedelta(minutes=20)


def clock_object(entries: list[CodedValue]) -> Item | None:
    values = (entry.value for entry in entries if codes.standard(entry.code) == codes.CLOCK)
    return next(filter(is_clock, values), None)


class MeterTime:
    """Follows one meter."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._last: datetime | None = None

    def read(self, found: MeterList, header: Item | None) -> str | None:
        """From the list's clock, or else the header's, or else the list's date and time of day."""
        entries = found.entries
        parts = {codes.standard(entry.code): entry.value.content for entry in entries}
        contents = [item.content for item in (clock_object(entries), header) if item]
        if codes.DATE in parts and codes.TIME_OF_DAY in parts:
            contents.append(parts[codes.DATE] + parts[codes.TIME_OF_DAY] + _NO_DEVIATION_OR_STATUS)
        for clock in filter(None, map(read_clock, contents)):
            if time := self._by_summer_flag(clock) if found.is_kamstrup else self._in_zone(clock):
                self._last = time
                return time.isoformat()
        return None

    def _by_summer_flag(self, clock: Clock) -> datetime | None:
        return self._with_offset(clock.local, "S" if clock.is_summer else "W")

    def _in_zone(self, clock: Clock) -> datetime | None:
        if certain := self._with_offset(clock.local, ""):
            return certain
        summer, winter = (self._with_offset(clock.local, flag) for flag in "SW")
        if summer is None or winter is None or clock.is_summer:
            return summer
        for time in (summer, winter):
            if self._last is not None and _STEP_BACK <= time - self._last <= _STEP_ON:
                return time
        return next((t for t in (summer, winter) if t.utcoffset() == -clock.deviation), None)

    def _with_offset(self, local: datetime, flag: str) -> datetime | None:
        offset = utc_offset(local.year, local.month, local.day, local.hour, flag, self._zone)
        return (
            None if offset is None else datetime.fromisoformat(f"{local:%Y-%m-%dT%H:%M:%S}{offset}")
        )
