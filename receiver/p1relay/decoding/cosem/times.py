"""Converts the date and time in a binary message to a timestamp with a UTC offset.

Many meters state a wrong UTC offset, so the meter's local time is interpreted in the configured
time zone instead. That is ambiguous only in the hour that a daylight saving change repeats or
skips. In that hour, three clues are tried in turn: the message's summer time flag, the previous
message's time, and the UTC offset that the meter states.

For Kamstrup meters the summer time flag always decides. Most of them keep standard time all year,
and those that change to summer time set the flag.
"""

from datetime import datetime, timedelta, tzinfo

from p1relay.decoding.cosem import codes
from p1relay.decoding.cosem.axdr import Item, is_clock
from p1relay.decoding.cosem.layouts import CodedValue
from p1relay.decoding.cosem.lists import MeterList
from p1relay.decoding.reading.clock import CosemDateTime, read_clock, utc_offset

TIME_CODES = (codes.CLOCK, codes.DATE, codes.TIME_OF_DAY)

_NO_DEVIATION_OR_STATUS = b"\x80\x00\xff"
# A message's timestamp is expected to be at most 10 s before the previous message's (messages can
# be out of order), and at most 20 minutes after it (messages can be lost).
_STEP_BACK, _STEP_ON = timedelta(seconds=-10), timedelta(minutes=20)


def clock_object(entries: list[CodedValue]) -> Item | None:
    values = (entry.value for entry in entries if codes.standard(entry.code) == codes.CLOCK)
    return next(filter(is_clock, values), None)


class MeterTime:
    """Reads the timestamps in one meter's binary messages.

    The previous timestamp is kept, to choose the UTC offset in the hour that occurs twice when
    summer time ends.
    """

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._last: datetime | None = None

    def read(self, found: MeterList, header: Item | None) -> str | None:
        """Returns the message's timestamp in ISO 8601, or None if it has no valid timestamp.

        Three sources are tried in turn: a date-time among the listed values, the date-time in the
        message's header, and a separate date and time among the listed values.
        """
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

    def _by_summer_flag(self, clock: CosemDateTime) -> datetime | None:
        return self._with_offset(clock.local, "S" if clock.is_summer else "W")

    def _in_zone(self, clock: CosemDateTime) -> datetime | None:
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
