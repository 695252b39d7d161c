"""Dates a meter's readings, and measures the time between them.

There are three clocks. The *meter's* clock is preferred, since the bill follows it, but it can be
absent, stuck or set wrong. The gateway's *wall* clock can be wrong too. A Raspberry Pi has no clock
battery, so after a boot its clock resumes from the time of the shutdown, until a time server
corrects it. The *steady* clock is the gateway's monotonic clock. It has no date, but it never
jumps. While the gateway runs, the steady clock therefore reveals any jump (a *step*) of the other
two clocks.

A date is certain once the meter's clock and the wall clock agree. Until then the date is a *guess*.
When a guess proves wrong, all readings that were dated by that guess are shifted. An *epoch* is a
sequence of readings within which the differences between dates are true durations. An average power
can be computed only within one epoch.

Dates are seconds since 1970.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

QUARTER_S = 900
HOUR_S = 3600
DAY_S = 86_400
# The meter's and the gateway's clocks agree if they differ by less than this. It allows for drift,
# and for the time that a frame can wait in the LoRa node.
AGREEMENT_S = 1200

# A clock that was never set counts from 1970 or 2000, so dates before 2010 are not believed.
_NEVER_SET_BEFORE = 1_262_304_000
_LONGEST_OUTAGE_S = 366 * DAY_S
# A clock has jumped if, between two readings, it gains or loses more than 30 seconds and more than
# 2% against the monotonic clock.
_STEP_S, _STEP_SHARE = 30, 0.02
# Some meters send a timestamp only hourly, so readings in between are dated by counting on from it.
# Two hours allow for one unusable timestamp, as when daylight saving time ends.
_DEAD_RECKONING_S = 2 * HOUR_S
# NTP should correct a wrong system clock within this time. A later jump more likely comes from a
# paused virtual machine, and does not mean that earlier readings were misdated.
_TIME_SERVER_WITHIN_S = 3 * DAY_S

# These limits detect a recording that is played fast. Its timestamps get further ahead of real time
# with every reading, whereas a live meter's clock jumps only once, when it is set. Each reading's
# gain is capped, so only repeated gains can add up to the threshold.
_LIVE_PACE = 1.5
_MOST_GAIN_AT_ONCE_S = 300
_GAIN_OF_A_RECORDING_S = 600
_MOST_GAIN_S = 1800


class Clocks(NamedTuple):
    """A reading's arrival time by the meter's clock, the system clock and the monotonic clock."""

    meter: int | None
    wall: float
    steady: float


class DateBasis(Enum):
    """Which clock a reading's date comes from, and so how far the date can be trusted."""

    AGREED = auto()  # the meter's clock, confirmed by the gateway's wall clock
    RECORDING = auto()  # the timestamps of a recording that is being replayed
    ONE_CLOCK = auto()  # the meter's clock or the wall clock alone, so the date may be wrong
    # The date is unusable: the meter's clock has just been set, or the meter sent stale values.
    STEPPED = auto()
    UNSET = auto()  # The date is unusable: no clock shows a plausible date yet.


class Redating(NamedTuple):
    """A correction for readings that were dated by a wrong clock.

    `since` is the date of the first such reading, and `epoch` is its `Moment.epoch`. That reading
    and all later ones must move by `shift_s`.
    """

    epoch: int
    since: int
    shift_s: int


class Moment(NamedTuple):
    """When a reading was taken, both as a date and as elapsed time, which never jumps.

    `epoch` increases whenever a clock jump or a restart makes the dates discontinuous. The
    difference between two dates is a true duration only if their epochs are equal.
    """

    time: int
    basis: DateBasis
    epoch: int
    age_s: int  # seconds since the meter's first reading
    # Counts the outages whose length is unknown, such as some restarts of the gateway. `age_s` may
    # be too low after such an outage.
    unknown_gaps: int
    # seconds added to the meter's timestamp to correct it, e.g. for a wrong time zone
    correction_s: int
    redating: Redating | None = None

    @property
    def is_dated(self) -> bool:
        return self.basis not in (DateBasis.STEPPED, DateBasis.UNSET)


@dataclass
class ClockState:
    """What the clocks showed at the last reading. It is saved across restarts."""

    time: int = 0
    wall: int = 0
    booted_at: int = 0  # when the machine booted: wall clock time minus monotonic time
    meter: int | None = None
    # The latest date of any reading so far. A new reading with a much earlier date is distrusted,
    # unless the meter's clock and the system clock agree.
    latest: int = 0
    age_s: int = 0
    epoch: int = 0
    unknown_gaps: int = 0
    is_agreed: bool = False
    # the meter's ID, if its last timestamp was taken as correct
    trusted_meter: str | None = None


@dataclass
class _Guess:
    """Marks the first reading that was dated by one unconfirmed clock.

    If that clock proves wrong, the dates of this reading and all later ones are shifted.
    """

    epoch: int
    since: int
    not_before: int  # the latest date of any reading before this guess was made
    made_at: float  # by the monotonic clock
    correction_s: int


class _Interval(NamedTuple):
    """How the clocks moved between two consecutive readings.

    `wall_step_s` and `meter_step_s` are the seconds that the gateway's wall clock and the meter's
    clock gained on the monotonic clock. Both are near zero unless a clock jumped.
    """

    passed_s: float  # by the monotonic clock
    wall_step_s: float
    meter_step_s: float | None  # None unless both readings have a timestamp

    def is_step(self, step_s: float) -> bool:
        return abs(step_s) > max(_STEP_S, _STEP_SHARE * self.passed_s)

    @property
    def is_meter_steady(self) -> bool:
        return self.meter_step_s is not None and not self.is_step(self.meter_step_s)

    @property
    def has_wall_stepped(self) -> bool:
        return abs(self.wall_step_s) > _STEP_S

    @property
    def elapsed_s(self) -> int:
        """The interval's length, by the meter's clock if that has run steadily."""
        return round(self.passed_s + (self.meter_step_s or 0) * self.is_meter_steady)

    @property
    def may_hide_an_outage(self) -> bool:
        """Whether the wall clock leapt ahead, with no meter's clock to show that no time passed."""
        return self.wall_step_s > _STEP_S and not self.is_meter_steady

    @property
    def was_paused(self) -> bool:
        """Whether the monotonic clock stood still, as in a suspended virtual machine.

        The meter's clock and the wall clock then both seem to jump ahead by the same amount.
        """
        step_s = self.meter_step_s
        return step_s is not None and abs(step_s - self.wall_step_s) <= _STEP_S < step_s


class _RecordingDetector:
    """Detects a replayed recording, by a meter clock that runs faster than real time."""

    def __init__(self, is_live: bool) -> None:
        self.is_recording = not is_live
        # whether the last timestamp went back, or unusually far ahead
        self.has_jumped = False
        self.last_interval_s = 0
        self._is_live = is_live
        self._gain_s = 0.0

    def note(self, by_meter_s: int, passed_s: float) -> None:
        gain_s = by_meter_s - _LIVE_PACE * passed_s if by_meter_s >= 0 else -_MOST_GAIN_AT_ONCE_S
        self._gain_s = min(max(self._gain_s + min(gain_s, _MOST_GAIN_AT_ONCE_S), 0), _MOST_GAIN_S)
        self.is_recording = not self._is_live or self._gain_s >= _GAIN_OF_A_RECORDING_S
        self.has_jumped = not 0 <= by_meter_s <= max(AGREEMENT_S, 2 * self.last_interval_s)
        self.last_interval_s = by_meter_s


class Timekeeper:
    """Dates one meter's readings. Pass `is_live=False` if the readings come from a recording."""

    def __init__(self, state: ClockState, is_live: bool = True) -> None:
        self.state = state
        self._is_live = is_live
        self._pace = _RecordingDetector(is_live)
        self._previous: Clocks | None = None
        # the estimated true time minus the wall clock
        self._wall_error_s = 0.0
        # Added to the meter's timestamps. None until they have been compared with the wall clock.
        self._correction_s: int | None = None
        self._guess: _Guess | None = None

    def date(self, clocks: Clocks, meter_id: str) -> Moment:
        """Dates the next reading, and updates `self.state`."""
        state, previous = self.state, self._previous
        if clocks.meter is not None and (
            clocks.meter < _NEVER_SET_BEFORE or clocks.meter == state.meter
        ):
            clocks = clocks._replace(meter=None)  # Ignore a meter clock that is unset or stuck.
        if previous and previous.meter is not None and clocks.meter is None:
            passed_s = int(clocks.steady - previous.steady)
            if passed_s < _DEAD_RECKONING_S:
                return self._moment(state.time + passed_s, DateBasis.ONE_CLOCK, passed_s)
        if previous:
            moment = self._date_next(previous, clocks, meter_id)
        else:
            moment = self._date_first(clocks, meter_id)
        self._previous = clocks
        state.time, state.wall, state.age_s = moment.time, int(clocks.wall), moment.age_s
        state.booted_at = int(clocks.wall - clocks.steady)
        state.is_agreed = moment.basis is DateBasis.AGREED
        if moment.basis in (DateBasis.AGREED, DateBasis.RECORDING) or moment.redating:
            state.latest = moment.time
        elif moment.is_dated:
            state.latest = max(state.latest, moment.time)
        if clocks.meter is not None:
            is_followed = state.is_agreed or not (self._correction_s or self._pace.is_recording)
            state.meter, state.trusted_meter = clocks.meter, meter_id if is_followed else None
        return moment

    def age_at(self, time: int) -> int:
        """Converts a Unix time to seconds since the meter's first reading.

        If there has been no reading yet, `time` becomes the starting point.
        """
        state = self.state
        state.time = state.time or time
        return state.age_s + time - state.time

    def _date_first(self, clocks: Clocks, meter_id: str) -> Moment:
        """Dates the first reading after the gateway has started."""
        state = self.state
        time, basis = self._choose(clocks, meter_id, None)
        gap_s = time - state.time
        was_always_agreed = state.is_agreed and basis is DateBasis.AGREED
        if not (was_always_agreed or self._has_machine_timed(gap_s, clocks)):
            state.unknown_gaps += 1
        if not (was_always_agreed and self._does_wall_show(gap_s, clocks)):
            state.epoch += 1
        if basis is DateBasis.ONE_CLOCK:
            self._make_guess(time, clocks)
        return self._moment(time, basis, max(gap_s, 0) if state.time >= _NEVER_SET_BEFORE else 0)

    def _does_wall_show(self, gap_s: int, clocks: Clocks) -> bool:
        """Whether the wall clock has advanced by `gap_s` since the last run's last reading."""
        return abs(gap_s - (clocks.wall - self.state.wall)) <= _STEP_S

    def _has_machine_timed(self, gap_s: int, clocks: Clocks) -> bool:
        """Whether the machine ran all through a downtime of `gap_s`, undisputed by the meter."""
        before = self.state.meter
        is_disputed = clocks.meter and before and abs(clocks.meter - before - gap_s) > _STEP_S
        has_timed = self._has_kept_running(clocks) and self._does_wall_show(gap_s, clocks)
        return has_timed and not is_disputed

    def _date_next(self, previous: Clocks, clocks: Clocks, meter_id: str) -> Moment:
        """Dates any reading but the first since the gateway started, allowing for clock jumps."""
        state = self.state
        interval = self._measure(previous, clocks)
        error_before_s = self._wall_error_s
        time, basis = self._choose(clocks, meter_id, interval)
        if self._pace.is_recording and interval.meter_step_s is not None:
            return self._date_recording(time, basis, clocks)

        # Our estimate of the true time may have just jumped, as after an NTP correction. Earlier
        # readings are then off by `surprise_s`.
        surprise_s = time - state.time - interval.elapsed_s
        has_changed_mind = abs(interval.wall_step_s + self._wall_error_s - error_before_s) > _STEP_S
        redating = None
        if has_changed_mind and surprise_s and not interval.was_paused:
            redating = self._correct_guess(surprise_s, basis, clocks)
        if redating:
            pass  # The earlier readings move, so their dates and this one stay in one epoch.
        elif has_changed_mind and basis is DateBasis.ONE_CLOCK:
            state.epoch += 1
            self._make_guess(time, clocks)
        elif interval.is_step(surprise_s):
            state.epoch += 1
        if interval.may_hide_an_outage:
            state.unknown_gaps += 1
        if basis is DateBasis.AGREED:
            self._guess = None
        return self._moment(time, basis, interval.elapsed_s, redating)

    def _measure(self, previous: Clocks, clocks: Clocks) -> _Interval:
        """Compares how the clocks have moved, and notes whether the meter's runs in real time."""
        passed_s, meter_step_s = clocks.steady - previous.steady, None
        if clocks.meter is not None and previous.meter is not None:
            meter_step_s = clocks.meter - previous.meter - passed_s
            was_recording = self._pace.is_recording
            self._pace.note(clocks.meter - previous.meter, passed_s)
            if was_recording and not self._pace.is_recording:
                self._correction_s = None
        return _Interval(passed_s, clocks.wall - previous.wall - passed_s, meter_step_s)

    def _date_recording(self, time: int, basis: DateBasis, clocks: Clocks) -> Moment:
        """Dates a reading from a replayed recording by its own timestamp.

        The first few readings of a recording look like a live meter with a wrong clock, so their
        dates may have been shifted to the present. They are shifted back here.
        """
        guess, self._guess, redating = self._guess, None, None
        if guess and guess.correction_s and clocks.steady - guess.made_at < HOUR_S:
            redating = Redating(guess.epoch, guess.since, -guess.correction_s)
        if not self._pace.has_jumped:
            return self._moment(time, basis, self._pace.last_interval_s, redating)
        self.state.epoch += 1
        self.state.unknown_gaps += 1
        return self._moment(
            time, basis if basis is DateBasis.AGREED else DateBasis.STEPPED, 0, redating
        )

    def _choose(
        self, clocks: Clocks, meter_id: str, interval: _Interval | None
    ) -> tuple[int, DateBasis]:
        """Returns the reading's date, and which clock it is based on.

        The date is the meter's timestamp, if there is one. A timestamp that is far from our best
        estimate of the true time is shifted towards that estimate.
        """
        meter, wall, _ = clocks
        if meter is not None and self._do_agree(meter, wall):
            self._wall_error_s, self._correction_s = 0, 0
            return meter, DateBasis.AGREED
        if meter is not None and self._pace.is_recording:
            self._wall_error_s, self._correction_s = meter - wall, 0
            return meter, DateBasis.RECORDING
        self._wall_error_s = self._estimate_wall_error(clocks, meter_id, interval)
        best = wall + self._wall_error_s
        if meter is None:
            return int(best), DateBasis.ONE_CLOCK
        return self._correct_meter(meter, best, bool(interval and interval.has_wall_stepped))

    def _estimate_wall_error(
        self, clocks: Clocks, meter_id: str, interval: _Interval | None
    ) -> float:
        """The true time minus the wall clock, when no meter's clock confirms the wall clock."""
        meter, wall, _ = clocks
        if meter is not None and self._correction_s is None:
            return meter - wall if self._is_wall_stale(meter, clocks, meter_id) else 0
        if interval and interval.has_wall_stepped:
            return (
                0 if self._is_time_servers(interval) else self._wall_error_s - interval.wall_step_s
            )
        if meter is not None and self._is_meter_set_back(meter, wall):
            return 0
        return self._wall_error_s

    def _is_time_servers(self, interval: _Interval) -> bool:
        """Whether a step of the wall clock is a time server's correction, as it normally is.

        It is not if both clocks had already agreed and only the wall clock jumped.
        """
        return self._is_live and not (self._guess is None and interval.is_meter_steady)

    def _is_meter_set_back(self, meter: int, wall: float) -> bool:
        """Whether a meter's clock that we had followed has been set back towards the wall clock."""
        return self._guess is not None and abs(meter - wall) < self._wall_error_s / 2

    def _correct_meter(
        self, meter: int, best: float, has_wall_stepped: bool
    ) -> tuple[int, DateBasis]:
        """Shifts a meter's timestamp towards `best`, which is our estimate of the true time."""
        before_s = self._correction_s
        if before_s is not None and abs(meter + before_s - best) < AGREEMENT_S:
            return meter + before_s, DateBasis.ONE_CLOCK
        # Shift by whole quarter hours, so that the history's quarter hours still begin when the
        # meter's billing intervals do.
        self._correction_s = round((best - meter) / QUARTER_S) * QUARTER_S
        is_explained = before_s is None or has_wall_stepped
        return (
            meter + self._correction_s,
            DateBasis.ONE_CLOCK if is_explained else DateBasis.STEPPED,
        )

    def _do_agree(self, meter: int, wall: float) -> bool:
        """Whether the meter's clock and the gateway's wall clock agree.

        A meter's clock may hover near the limit, so there is hysteresis. While a correction is
        being added to its timestamps, the raw time must also be as near to the wall clock as the
        corrected time is.
        """
        lead_s = meter - wall
        return abs(lead_s) < AGREEMENT_S and abs(lead_s) <= abs(lead_s + (self._correction_s or 0))

    def _is_wall_stale(self, meter: int, clocks: Clocks, meter_id: str) -> bool:
        """Whether the gateway's wall clock is the wrong one, when it disagrees with the meter's.

        A Raspberry Pi's clock is behind after a boot, until NTP corrects it. So after a boot, a
        meter clock that is plausibly ahead may be the better one.
        """
        state, wall = self.state, clocks.wall
        if state.is_agreed and self._has_kept_running(clocks):
            return False  # The wall clock was right, and nothing has disturbed it since.
        known = max(wall, state.latest)
        if known < _NEVER_SET_BEFORE:
            return True
        is_possible = max(wall, state.latest - AGREEMENT_S) <= meter <= known + _LONGEST_OUTAGE_S
        return is_possible and (
            state.trusted_meter == meter_id or wall < state.latest - AGREEMENT_S
        )

    def _has_kept_running(self, clocks: Clocks) -> bool:
        """Whether the machine has neither rebooted nor had its clock set since the last reading."""
        state, booted_at = self.state, clocks.wall - clocks.steady
        # A Raspberry Pi can boot at the same stale time twice, so also require that the last
        # reading lies between this boot and now.
        return abs(booted_at - state.booted_at) <= _STEP_S and booted_at < state.wall <= clocks.wall

    def _make_guess(self, time: int, clocks: Clocks) -> None:
        state = self.state
        self._guess = _Guess(
            state.epoch, time, state.latest, clocks.steady, self._correction_s or 0
        )

    def _correct_guess(self, shift_s: int, basis: DateBasis, clocks: Clocks) -> Redating | None:
        """Returns the correction for readings whose guessed dates proved to be off by `shift_s`.

        Returns None if the shift would put those readings before older ones. It also returns None
        for a clock jump that comes too late to be from NTP, unless the meter confirms the new time.
        """
        guess = self._guess
        if guess is None or guess.since + shift_s < guess.not_before - AGREEMENT_S:
            return None
        if basis is not DateBasis.AGREED and clocks.steady - guess.made_at > _TIME_SERVER_WITHIN_S:
            return None
        redating = Redating(guess.epoch, guess.since, shift_s)
        guess.since += shift_s
        guess.correction_s = self._correction_s or 0
        return redating

    def _moment(
        self, time: int, basis: DateBasis, elapsed_s: int, redating: Redating | None = None
    ) -> Moment:
        state = self.state
        earliest = max(_NEVER_SET_BEFORE, 0 if redating else state.latest - AGREEMENT_S)
        if basis is DateBasis.ONE_CLOCK and time < earliest:
            basis = DateBasis.UNSET
        age_s, correction_s = state.age_s + elapsed_s, self._correction_s or 0
        return Moment(time, basis, state.epoch, age_s, state.unknown_gaps, correction_s, redating)
