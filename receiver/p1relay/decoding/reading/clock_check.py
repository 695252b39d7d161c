"""Compares a meter's clock with the gateway's, and says which time zone would make them agree.

Either clock can be the wrong one, since a Raspberry Pi has no battery-backed clock. A problem is
reported only if several readings in a row show it.

A backlog of delayed frames also makes the meter's clock seem slow. That lag shrinks as the backlog
clears, so a shrinking lag is not reported.
"""

from collections import deque
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

from p1relay.decoding.reading.clock import CENTRAL_EUROPE, utc_offset

READINGS_NEEDED = 3

_HOUR = timedelta(hours=1)
# If the meter's and the gateway's clocks differ by this much, one of them is set wrongly. Neither
# clock drift nor a frame's wait in a LoRa node's queue can explain so large a difference.
_PLAINLY_WRONG = timedelta(minutes=20)
_NEAR_WHOLE_HOURS = timedelta(minutes=5)
_JITTER = timedelta(seconds=1.5)  # allows for meters rounding their time to whole seconds
_OFFSET_HOURS = range(-12, 15)
# The time zones that may be suggested to the user. They cover the countries that have P1 meters.
_ZONES = ("Europe/Brussels", "Europe/Helsinki", "Europe/Vilnius", "Europe/Dublin")


class ClockProblem(NamedTuple):
    what: str
    advice: str
    # The values of the meter's `timezone` setting that would make the two clocks agree, if any.
    zones: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.what}; {self.advice}"


class _TimePair(NamedTuple):
    meter_time: datetime
    received: datetime

    @property
    def lead(self) -> timedelta:
        """How far the meter's clock is ahead of the gateway's clock."""
        return self.meter_time - self.received


class ClockCheck:
    """Watches one meter's clock for a wrong time. `zone` is the meter's `timezone` setting."""

    def __init__(self, zone: tzinfo | None = None, readings_needed: int = READINGS_NEEDED) -> None:
        # The current problem. It stays set until the meter's and gateway's clocks agree again.
        self.problem: ClockProblem | None = None
        self._zone = zone or CENTRAL_EUROPE
        self._samples: deque[_TimePair] = deque(maxlen=readings_needed)

    def observe(
        self, meter_time: datetime | None, received: datetime, doubts_gateway: bool = False
    ) -> ClockProblem | None:
        """Compares a reading's timestamp with its arrival time. Returns any new clock problem.

        Set `doubts_gateway` if there is reason to think that the gateway's clock is the wrong one.
        No time zone is suggested then, as it would fit only until that clock is set.
        """
        if meter_time is None:
            return None
        self._samples.append(_TimePair(meter_time, received.astimezone(UTC)))
        if len(self._samples) != self._samples.maxlen:
            return None
        leads = [sample.lead for sample in self._samples]
        if all(abs(lead) < _PLAINLY_WRONG for lead in leads):
            self.problem = None
            return None
        is_ahead = min(leads) >= _PLAINLY_WRONG
        is_behind = max(leads) <= -_PLAINLY_WRONG and leads[-1] - leads[0] < _JITTER
        if not (is_ahead or is_behind) or max(leads) - min(leads) > _PLAINLY_WRONG:
            return None
        sample = max(self._samples, key=lambda sample: sample.lead)
        problem = _blame_gateway(sample) if doubts_gateway else _explain(sample, self._zone)
        if self.problem is not None and problem.advice == self.problem.advice:
            return None
        self.problem = problem
        return problem


def _difference(sample: _TimePair) -> str:
    direction = "ahead of" if sample.lead > timedelta() else "behind"
    return f"the meter's clock is {_in_words(abs(sample.lead))} {direction} the gateway's"


def _blame_gateway(sample: _TimePair) -> ClockProblem:
    advice = (
        "the gateway's clock is the likelier to be wrong, as after a power cut until a time server "
        "answers; if this lasts, check it with `timedatectl`, and if it is right, run "
        "`p1relay doctor` with the gateway stopped"
    )
    return ClockProblem(_difference(sample), advice, ())


def _explain(sample: _TimePair, zone: tzinfo) -> ClockProblem:
    hours, what = round(sample.lead / _HOUR), _difference(sample)
    is_whole_hours = abs(sample.lead - hours * _HOUR) <= _NEAR_WHOLE_HOURS
    offset = (sample.meter_time.utcoffset() or timedelta()) + hours * _HOUR
    if not is_whole_hours or offset % _HOUR or offset // _HOUR not in _OFFSET_HOURS:
        gateway_time = sample.received.astimezone(zone)
        return ClockProblem(
            f"{what}: it says {sample.meter_time:%Y-%m-%d %H:%M} at {gateway_time:%Y-%m-%d %H:%M}",
            "no `timezone` setting explains that, so check the gateway's clock with `timedatectl`; "
            "if that is right, only the grid operator can set the meter's",
            (),
        )
    named = _zones_with(offset, sample.meter_time, zone)
    # The Etc/GMT zone names have a reversed sign: UTC+1 is "Etc/GMT-1".
    fixed = f"Etc/GMT{-(offset // _HOUR):+d}" if offset else "UTC"
    what += ", so its readings have the wrong time"
    if _is_standard_time(offset, sample.meter_time, zone):
        return ClockProblem(
            what,
            "it seems to keep standard time all year; if the gateway's clock is right, set this "
            f'meter\'s timezone = "{fixed}"'
            + "".join(f', or "{name}" if that is where it is' for name in named),
            (fixed, *named),
        )
    choices = " or ".join(f'"{name}"' for name in named)
    choices += f', or "{fixed}" if it ignores summer time' if named else f'"{fixed}"'
    return ClockProblem(
        what,
        f"if the gateway's clock is right, set this meter's timezone = {choices}",
        (*named, fixed),
    )


def _is_standard_time(offset: timedelta, meter_time: datetime, zone: tzinfo) -> bool:
    """Whether the meter seems an hour slow only because it did not switch to summer time.

    `offset` is the UTC offset that would make the meter's clock agree with the gateway's.
    """
    standard = utc_offset(*meter_time.timetuple()[:4], "W", zone)
    is_an_hour_behind = meter_time.utcoffset() == offset + _HOUR
    return is_an_hour_behind and standard == f"{offset // _HOUR:+03d}:00"


def _zones_with(offset: timedelta, meter_time: datetime, zone: tzinfo) -> list[str]:
    """Returns the candidate time zones whose UTC offset is `offset` at the meter's local time."""
    # A meter may stay on winter time all year, so that its UTC offset in summer differs from that
    # of its `zone`. For such a meter, compare `offset` with each candidate's winter ("W") offset.
    flag = "W" if meter_time.utcoffset() != meter_time.replace(tzinfo=zone).utcoffset() else ""
    hour = meter_time.timetuple()[:4]
    wanted = f"{offset // _HOUR:+03d}:00"
    return [name for name in _ZONES if utc_offset(*hour, flag, ZoneInfo(name)) == wanted]


def _in_words(span: timedelta) -> str:
    hours = round(span / _HOUR)
    if span >= timedelta(days=2):
        return f"{round(span / timedelta(days=1)):,} days"
    if hours >= 3 or abs(span - hours * _HOUR) <= _NEAR_WHOLE_HOURS:
        return "1 hour" if hours == 1 else f"{hours} hours"
    return f"{round(span / timedelta(minutes=1))} minutes"
