"""Dates a meter's readings, and measures the time between them.

There are three clocks. The *meter's* is preferred, since the bill follows it, but it can be absent,
stuck or set wrong. The gateway's *wall* clock can be wrong too: a Raspberry Pi has no clock
battery, so after a boot it resumes from when it stopped, until it reaches a time server. The
*steady* clock is the gateway's monotonic clock. It has no date, but it never jumps, so within one
run of the gateway it reveals when either of the others jumps (a *step*).

A date is certain once the meter's clock and the wall clock agree. Until then it is a *guess*, and
when a guess proves wrong, everything dated by it is shifted. An *epoch* is a sequence of readings
within which the differences between dates are true durations. An average power can be computed only
within one epoch.

Dates are seconds since 1970.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

QUARTER_S = 900
HOUR_S = 3600
DAY_S = 86_400
# Two clocks agree if they differ by less than this, which exceeds both a meter's drift and the time
# that a frame can wait in a node.
AGREEMENT_S = 1200

# This is 2010. A clock that was never set counts from 1970 or 2000.
_NEVER_SET_BEFORE = 1_262_304_000
_LONGEST_OUTAGE_S = 366 * DAY_S
# A clock has stepped if it gains or loses on the steady clock by more than both this many seconds
# and this share of the interval.
_STEP_S, _STEP_SHARE = 30, 0.02
# For this long, readings without a timestamp are dated from the last one that had one. Some meters
# send their time only hourly, and it is ambiguous in the hour when daylight saving time ends.
_DEAD_RECKONING_S = 2 * HOUR_S
# A time server is expected to correct a guess within this time. A later step of the wall clock more
# likely comes from a paused virtual machine, and shifts no earlier dates.
_TIME_SERVER_WITHIN_S = 3 * DAY_S

# These detect a recording that is replayed faster than real time. Its timestamps gain on the steady
# clock at every reading, whereas a clock that is set gains only once. Each reading's gain is
# therefore capped, and the sum of the gains is compared with a threshold.
_LIVE_PACE = 1.5
_MOST_GAIN_AT_ONCE_S = 300
_GAIN_OF_A_RECORDING_S = 600
_MOST_GAIN_S = 1800


class Clocks(NamedTuple):
    """What the three clocks said when a reading arrived."""

    meter: int | None
    wall: float
    steady: float


class DateBasis(Enum):
    """Which clock a reading's date comes from, and so how far it can be trusted."""

    AGREED = auto()  # the meter's clock, with which the wall clock agrees
    RECORDING = auto()  # the meter's clock, which runs faster than real time
    ONE_CLOCK = auto()  # only one of those two clocks, so the date may be a guess
    # The reading has no date: the meter's clock has just jumped, or its values are stale.
    STEPPED = auto()
    UNSET = auto()  # The reading has no date, because no clock shows a believable one yet.


class Redating(NamedTuple):
    """An order to shift by `shift_s` all that was dated from `since` on, in `epoch` or later."""

    epoch: int
    since: int
    shift_s: int


class Moment(NamedTuple):
    """When a reading was taken: its date, and its place on a time axis that never jumps."""

    time: int
    basis: DateBasis
    epoch: int
    age_s: int  # the seconds known to have passed, summed over all of the meter's readings
    unknown_gaps: int  # the number of gaps so far that may have been longer than `age_s` shows
    correction_s: int  # This is added to the meter's timestamps, as for a wrong `timezone`.
    redating: Redating | None = None

    @property
    def is_dated(self) -> bool:
        return self.basis not in (DateBasis.STEPPED, DateBasis.UNSET)


@dataclass
class Timeline:
    """The timekeeper's state that is saved across a restart. Its times are the last reading's."""

    time: int = 0
    wall: int = 0
    booted_at: int = 0  # the wall clock's time at which the steady clock was zero
    meter: int | None = None
    # This is the latest date given so far. A new reading may be dated much earlier than this only
    # if both clocks agree on it.
    latest: int = 0
    age_s: int = 0
    epoch: int = 0
    unknown_gaps: int = 0
    is_agreed: bool = False
    # the meter's identifier, if its clock was followed uncorrected
    trusted_meter: str | None = None


@dataclass
class _Guess:
    """The start of a sequence of readings that were dated by one clock, and may need shifting."""

    epoch: int
    since: int
    not_before: int  # `Timeline.latest` when the guess was made
    made_at: float  # by the steady clock
    correction_s: int


class _Interval(NamedTuple):
    """How the three clocks moved between two consecutive readings.

    A step is what a clock gained on the steady clock.
    """

    passed_s: float  # by the steady clock
    wall_step_s: float
    meter_step_s: float | None  # This is None unless both readings have a timestamp.

    def is_step(self, step_s: float) -> bool:
        return abs(step_s) > max(_STEP_S, _STEP_SHARE * self.passed_s)

    @property
    def is_meter_steady(self) -> bool:
        return self.meter_step_s is not None and not self.is_step(self.meter_step_s)

    @property
    def was_paused(self) -> bool:
        """Whether both other clocks jumped ahead equally, which means the steady one was paused."""
        step_s = self.meter_step_s
        return step_s is not None and abs(step_s - self.wall_step_s) <= _STEP_S < step_s


class _RecordingDetector:
    """Detects a replayed recording, by a meter clock that runs faster than real time."""

    def __init__(self, is_live: bool) -> None:
        self.is_recording = not is_live
        self.has_jumped = False  # whether the meter's clock went back, or far beyond its usual step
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
    """Dates one meter's readings. `is_live=False` says that they come from a recording."""

    def __init__(self, timeline: Timeline, is_live: bool = True) -> None:
        self.timeline = timeline
        self._is_live = is_live
        self._pace = _RecordingDetector(is_live)
        self._previous: Clocks | None = None
        # Adding this to the wall clock gives the best estimate of the time.
        self._wall_error_s = 0.0
        # This is added to the meter's clock. It is None until that clock has been compared with the
        # wall clock.
        self._correction_s: int | None = None
        self._guess: _Guess | None = None

    def date(self, clocks: Clocks, meter_id: str) -> Moment:
        """Dates the next reading, and advances the timeline."""
        line, previous = self.timeline, self._previous
        if clocks.meter is not None and (
            clocks.meter < _NEVER_SET_BEFORE or clocks.meter == line.meter
        ):
            clocks = clocks._replace(meter=None)  # Ignore a meter clock that is unset or stuck.
        if previous and previous.meter is not None and clocks.meter is None:
            passed_s = int(clocks.steady - previous.steady)
            if passed_s < _DEAD_RECKONING_S:
                return self._moment(line.time + passed_s, DateBasis.ONE_CLOCK, passed_s)
        if previous:
            moment = self._date_next(previous, clocks, meter_id)
        else:
            moment = self._date_first(clocks, meter_id)
        self._previous = clocks
        line.time, line.wall, line.age_s = moment.time, int(clocks.wall), moment.age_s
        line.booted_at = int(clocks.wall - clocks.steady)
        line.is_agreed = moment.basis is DateBasis.AGREED
        if moment.basis in (DateBasis.AGREED, DateBasis.RECORDING) or moment.redating:
            line.latest = moment.time
        elif moment.is_dated:
            line.latest = max(line.latest, moment.time)
        if clocks.meter is not None:
            is_followed = line.is_agreed or not (self._correction_s or self._pace.is_recording)
            line.meter, line.trusted_meter = clocks.meter, meter_id if is_followed else None
        return moment

    def age_at(self, time: int) -> int:
        """Converts a date into the `age_s` that a reading of that date would have had.

        A timeline that has had no reading yet is anchored at that date.
        """
        line = self.timeline
        line.time = line.time or time
        return line.age_s + time - line.time

    def _date_first(self, clocks: Clocks, meter_id: str) -> Moment:
        """Dates the first reading after the gateway has started.

        The length of the downtime is known only if the meter's clock and the wall clock agreed both
        before and after it.
        """
        line = self.timeline
        time, basis = self._choose(clocks, meter_id, None)
        gap_s = time - line.time
        is_known = line.is_agreed and basis is DateBasis.AGREED
        line.unknown_gaps += not is_known
        line.epoch += not is_known or abs(gap_s - (clocks.wall - line.wall)) > _STEP_S
        if basis is DateBasis.ONE_CLOCK:
            self._make_guess(time, clocks)
        return self._moment(time, basis, max(gap_s, 0) if line.time >= _NEVER_SET_BEFORE else 0)

    def _date_next(self, previous: Clocks, clocks: Clocks, meter_id: str) -> Moment:
        """Dates a later reading of this run, and deals with any clock that has stepped."""
        line, pace = self.timeline, self._pace
        passed_s, meter_step_s = clocks.steady - previous.steady, None
        if clocks.meter is not None and previous.meter is not None:
            meter_step_s = clocks.meter - previous.meter - passed_s
            was_recording = pace.is_recording
            pace.note(clocks.meter - previous.meter, passed_s)
            if was_recording and not pace.is_recording:
                self._correction_s = None
        interval = _Interval(passed_s, clocks.wall - previous.wall - passed_s, meter_step_s)
        error_before_s = self._wall_error_s
        time, basis = self._choose(clocks, meter_id, interval)
        if pace.is_recording and meter_step_s is not None:
            return self._date_recording(time, basis, clocks)

        elapsed_s = round(passed_s + (meter_step_s or 0) * interval.is_meter_steady)
        # The surprise is how far the chosen date is from the last date plus the elapsed time. If
        # the estimate of the true time has jumped, the earlier dates were wrong by that much. They
        # are shifted if they were a guess, and otherwise a new epoch begins.
        surprise_s = time - line.time - elapsed_s
        has_changed_mind = abs(interval.wall_step_s + self._wall_error_s - error_before_s) > _STEP_S
        redating = None
        if has_changed_mind and surprise_s and not interval.was_paused:
            redating = self._correct_guess(surprise_s, basis, clocks)
        is_guessing_anew = has_changed_mind and not redating and basis is DateBasis.ONE_CLOCK
        line.epoch += is_guessing_anew or (not redating and interval.is_step(surprise_s))
        line.unknown_gaps += interval.wall_step_s > _STEP_S and not interval.is_meter_steady
        if basis is DateBasis.AGREED:
            self._guess = None
        elif is_guessing_anew:
            self._make_guess(time, clocks)
        return self._moment(time, basis, elapsed_s, redating)

    def _date_recording(self, time: int, basis: DateBasis, clocks: Clocks) -> Moment:
        """Dates a reading of a recording by its own timestamp.

        The recording's first readings were taken for live ones and had a correction added, so that
        correction is now undone.
        """
        guess, self._guess, redating = self._guess, None, None
        if guess and guess.correction_s and clocks.steady - guess.made_at < HOUR_S:
            redating = Redating(guess.epoch, guess.since, -guess.correction_s)
        if not self._pace.has_jumped:
            return self._moment(time, basis, self._pace.last_interval_s, redating)
        self.timeline.epoch += 1
        self.timeline.unknown_gaps += 1
        return self._moment(
            time, basis if basis is DateBasis.AGREED else DateBasis.STEPPED, 0, redating
        )

    def _choose(
        self, clocks: Clocks, meter_id: str, interval: _Interval | None
    ) -> tuple[int, DateBasis]:
        """Chooses the reading's date and says what it is based on.

        If the clocks disagree, this first updates the estimate of the wall clock's error, which
        gives the best estimate of the true time. The date then follows the meter's clock, plus a
        correction if that clock is far from the estimate.
        """
        meter, wall, _ = clocks
        if meter is not None and self._do_agree(meter, wall):
            self._wall_error_s, self._correction_s = 0, 0
            return meter, DateBasis.AGREED
        if meter is not None and self._pace.is_recording:
            self._wall_error_s, self._correction_s = meter - wall, 0
            return meter, DateBasis.RECORDING
        has_wall_stepped = interval is not None and abs(interval.wall_step_s) > _STEP_S
        if meter is not None and self._correction_s is None:
            is_stale = self._is_wall_stale(meter, clocks, meter_id)
            self._wall_error_s = meter - wall if is_stale else 0
        elif interval and has_wall_stepped:
            # Assume that a time server has corrected the wall clock, and trust it from now on. But
            # if the date was already certain and the meter's clock did not jump, or the readings
            # are a recording, cancel out the step.
            is_wrong = not self._is_live or (self._guess is None and interval.is_meter_steady)
            self._wall_error_s = self._wall_error_s - interval.wall_step_s if is_wrong else 0
        elif meter is not None and self._guess and abs(meter - wall) < self._wall_error_s / 2:
            # The meter's clock has been set back towards the wall clock, so the wall clock was
            # right.
            self._wall_error_s = 0
        best = wall + self._wall_error_s
        if meter is None:
            return int(best), DateBasis.ONE_CLOCK
        before_s = self._correction_s
        if before_s is not None and abs(meter + before_s - best) < AGREEMENT_S:
            return meter + before_s, DateBasis.ONE_CLOCK
        # The correction is in whole quarter hours, so that the history's quarter hours stay aligned
        # with the meter's.
        self._correction_s = round((best - meter) / QUARTER_S) * QUARTER_S
        is_explained = before_s is None or has_wall_stepped
        return (
            meter + self._correction_s,
            DateBasis.ONE_CLOCK if is_explained else DateBasis.STEPPED,
        )

    def _do_agree(self, meter: int, wall: float) -> bool:
        """Whether the meter's clock and the wall clock agree.

        An existing correction is kept while it fits better than none. This hysteresis stops a
        drifting clock from flapping at the limit.
        """
        lead_s = meter - wall
        return abs(lead_s) < AGREEMENT_S and abs(lead_s) <= abs(lead_s + (self._correction_s or 0))

    def _is_wall_stale(self, meter: int, clocks: Clocks, meter_id: str) -> bool:
        """Whether to trust the meter's clock over the wall clock, when they disagree at the start.

        That is so if the wall clock seems to be behind after a boot, and the meter's is plausible.
        """
        line, wall = self.timeline, clocks.wall
        if line.is_agreed and abs(wall - clocks.steady - line.booted_at) <= _STEP_S:
            return False  # The machine has not rebooted, so its wall clock is still right.
        known = max(wall, line.latest)
        if known < _NEVER_SET_BEFORE:
            return True
        is_possible = max(wall, line.latest - AGREEMENT_S) <= meter <= known + _LONGEST_OUTAGE_S
        return is_possible and (line.trusted_meter == meter_id or wall < line.latest - AGREEMENT_S)

    def _make_guess(self, time: int, clocks: Clocks) -> None:
        line = self.timeline
        self._guess = _Guess(line.epoch, time, line.latest, clocks.steady, self._correction_s or 0)

    def _correct_guess(self, shift_s: int, basis: DateBasis, clocks: Clocks) -> Redating | None:
        """Shifts the current guess, and returns the order to shift what it has dated.

        Returns None if there is no guess, if the shift would move it before readings that preceded
        it, or if it is too old for a time server to explain the step.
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
        line = self.timeline
        earliest = max(_NEVER_SET_BEFORE, 0 if redating else line.latest - AGREEMENT_S)
        if basis is DateBasis.ONE_CLOCK and time < earliest:
            basis = DateBasis.UNSET
        age_s, correction_s = line.age_s + elapsed_s, self._correction_s or 0
        return Moment(time, basis, line.epoch, age_s, line.unknown_gaps, correction_s, redating)
