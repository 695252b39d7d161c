"""Dates a meter's readings, and measures the time between them.

There are three clocks. The *meter's* clock is preferred, since the bill follows it, but it can be
absent, stuck or set wrong. The gateway's *wall* clock can be wrong too. A Raspberry Pi has no clock
battery, so after a boot its clock resumes from the time of the shutdown, until a time server
corrects it. The *steady* clock is the gateway's monotonic clock. It has no date, but it never
jumps. While the gateway runs, the steady clock therefore reveals any jump (a *step*) of the other
two clocks.

After a boot, the date is a *guess* until one clock steps into agreement with the other. Two clocks
that merely agree from the start may both be behind, so a time server can still overrule them. When
a guess proves wrong, all readings that were dated by that guess are shifted. An *epoch* is a
sequence of readings within which the differences between dates are true durations. An average power
can be computed only within one epoch.

Dates are seconds since 1970.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal, NamedTuple

from p1relay.metering.clock_motion import STEP_S, Interval, RecordingDetector

QUARTER_S = 900
HOUR_S = 3600
DAY_S = 86_400
# The meter's and the gateway's clocks agree if they differ by less than this. It allows for drift,
# and for the time that a frame can wait in the LoRa node.
AGREEMENT_S = 1200

# A clock that was never set counts from 1970 or 2000, so dates before 2010 are not believed.
_NEVER_SET_BEFORE = 1_262_304_000
_LONGEST_OUTAGE_S = 366 * DAY_S
# Some meters send a timestamp only hourly, so readings in between are dated by counting on from it.
# Two hours allow for one unusable timestamp, as when daylight saving time ends.
_DEAD_RECKONING_S = 2 * HOUR_S
# NTP should correct a wrong system clock within this time. A later jump more likely comes from a
# paused virtual machine, and does not mean that earlier readings were misdated.
_TIME_SERVER_WITHIN_S = 3 * DAY_S
# A second boot may come before the time server has answered. The first boot's dates are doubted
# only if they are at most this old, because a plain reboot looks just like a boot at a stale time.
_SECOND_BOOT_WITHIN_S = 6 * HOUR_S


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
    # Readings before this epoch come from an earlier boot. The clock's error may have been another
    # then, so their dates remain a guess for good.
    unsure_before: int = 0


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
class DateGuess:
    """Marks the first reading whose date is unconfirmed.

    If that date proves wrong, the dates of this reading and all later ones are shifted.
    """

    epoch: int
    since: int
    not_before: int  # the latest date of any reading before this guess was made
    made_at_age_s: int  # as in `Moment.age_s`
    correction_s: int
    rests_on: Literal["wall", "meter", "both"]  # which clocks the dates come from
    # whether the machine may have booted at a stale time, and its clock has not stepped since
    may_be_stale: bool
    unsure_before: int = 0  # as in `Redating`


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
    correction_s: int = 0  # what was added to the meter's last timestamp
    guess: DateGuess | None = None
    zone: str | None = None  # the `timezone` setting by which the meter's timestamps were read

    def note_zone(self, zone: str) -> None:
        """Forgets what is known of the meter's clock, if its times are now read in another zone."""
        if self.zone not in (None, zone):
            self.meter, self.trusted_meter, self.correction_s = None, None, 0
        self.zone = zone


class Timekeeper:
    """Dates one meter's readings. Pass `is_live=False` if the readings come from a recording."""

    def __init__(self, state: ClockState, is_live: bool = True) -> None:
        self.state = state
        self._is_live = is_live
        self._pace = RecordingDetector(is_live)
        self._previous: Clocks | None = None
        # the estimated true time minus the wall clock
        self._wall_error_s = 0.0
        # Added to the meter's timestamps. None until they have been compared with the wall clock.
        self._correction_s: int | None = None
        # True if the clocks agree after a boot, but the meter's was known to be wrong before it.
        self._is_agreement_suspect = False

    @property
    def doubts_wall_clock(self) -> bool:
        """Whether the gateway's clock may be the wrong one, if it disagrees with the meter's."""
        guess = self.state.guess
        awaits_time_server = (
            guess is not None
            and guess.may_be_stale
            and self.state.age_s - guess.made_at_age_s < _SECOND_BOOT_WITHIN_S
        )
        return bool(self._wall_error_s) or (awaits_time_server and (self._correction_s or 0) < 0)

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
            is_followed = state.is_agreed or not (
                self._correction_s or self._pace.is_recording or self._is_agreement_suspect
            )
            state.meter, state.trusted_meter = clocks.meter, meter_id if is_followed else None
            state.correction_s = self._correction_s or 0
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
        earlier = None if self._is_too_late_for_time_server() else state.guess
        may_be_stale = self._may_have_booted_stale(clocks)
        was_meter_wrong = state.meter is not None and state.trusted_meter is None
        self._is_agreement_suspect = may_be_stale and was_meter_wrong
        time, basis = self._choose(clocks, meter_id, None)
        gap_s = time - state.time
        was_always_agreed = state.is_agreed and basis is DateBasis.AGREED
        if not (was_always_agreed or self._is_downtime_known(gap_s, clocks, meter_id)):
            state.unknown_gaps += 1
        if not (was_always_agreed and self._does_wall_show(gap_s, clocks)):
            state.epoch += 1
        elapsed_s = max(gap_s, 0) if state.time >= _NEVER_SET_BEFORE else 0

        # A meter's clock that was confirmed before the boot vouches for a wall clock that agrees.
        is_unvouched = not state.wall or (may_be_stale and not was_always_agreed)
        state.guess = None
        if basis is DateBasis.ONE_CLOCK or (basis is DateBasis.AGREED and is_unvouched):
            self._make_guess(time, basis, elapsed_s, may_be_stale)
        redating = self._take_over(earlier, clocks) if earlier else None
        return self._moment(time, basis, elapsed_s, redating)

    def _take_over(self, earlier: DateGuess, clocks: Clocks) -> Redating | None:
        """Decides what becomes of the dates that the last run had only guessed."""
        state, own = self.state, self.state.guess
        if earlier.rests_on != "wall" or self._has_kept_running(clocks):
            # If the same clock has gone on running, the same guess goes on.
            is_same_clock = own and own.rests_on == earlier.rests_on
            is_same_correction = (self._correction_s or 0) == state.correction_s
            if is_same_clock and is_same_correction:
                state.guess = earlier
        elif earlier.may_be_stale and state.age_s - earlier.made_at_age_s < _SECOND_BOOT_WITHIN_S:
            if own and own.rests_on == "wall" and own.may_be_stale and own.since >= state.time:
                # The clock has resumed with the error that it had, plus the length of this outage.
                state.guess, earlier.unsure_before = earlier, state.epoch
            else:
                # The clock was set while no reading came, so its earlier error will never be known.
                return Redating(earlier.epoch, earlier.since, 0, state.epoch)
        return None

    def _is_downtime_known(self, gap_s: int, clocks: Clocks, meter_id: str) -> bool:
        """Whether a clock that can be trusted has measured the gateway's downtime as `gap_s`."""
        state = self.state
        if clocks.meter and state.trusted_meter == meter_id and not self._correction_s:
            return gap_s >= 0
        is_disputed = (
            clocks.meter and state.meter and abs(clocks.meter - state.meter - gap_s) > STEP_S
        )
        was_wall_stale = state.guess is not None and state.guess.may_be_stale
        is_wall_sound = self._has_kept_running(clocks) or not (
            was_wall_stale or self._may_have_booted_stale(clocks) or not state.wall
        )
        return is_wall_sound and self._does_wall_show(gap_s, clocks) and not is_disputed

    def _does_wall_show(self, gap_s: int, clocks: Clocks) -> bool:
        """Whether the wall clock has advanced by `gap_s` since the last run's last reading."""
        return abs(gap_s - (clocks.wall - self.state.wall)) <= STEP_S

    def _date_next(self, previous: Clocks, clocks: Clocks, meter_id: str) -> Moment:
        """Dates any reading but the first since the gateway started, allowing for clock jumps."""
        state = self.state
        interval = self._measure(previous, clocks)
        has_stepped = interval.has_wall_stepped or not interval.is_meter_steady
        if has_stepped or self._is_too_late_for_time_server():
            self._is_agreement_suspect = False
        error_before_s = self._wall_error_s
        time, basis = self._choose(clocks, meter_id, interval)
        if self._pace.is_recording and interval.meter_step_s is not None:
            return self._date_recording(time, basis)

        # Our estimate of the true time may have just jumped, as after an NTP correction. Earlier
        # readings are then off by `surprise_s`.
        surprise_s = time - state.time - interval.elapsed_s
        has_changed_mind = abs(interval.wall_step_s + self._wall_error_s - error_before_s) > STEP_S
        redating = None
        if has_changed_mind and surprise_s and not interval.was_paused:
            redating = self._correct_guess(surprise_s, basis)
        if redating:
            pass  # The earlier readings move, so their dates and this one stay in one epoch.
        elif has_changed_mind and basis is DateBasis.ONE_CLOCK:
            state.epoch += 1
            self._make_guess(time, basis, interval.elapsed_s, may_be_stale=False)
        elif interval.is_step(surprise_s):
            state.epoch += 1
        if interval.may_hide_an_outage:
            state.unknown_gaps += 1
        if state.guess and interval.has_wall_stepped:
            state.guess.may_be_stale = False
        is_confirmed = has_stepped or not state.is_agreed or self._is_too_late_for_time_server()
        if basis is DateBasis.AGREED and is_confirmed:
            state.guess = None
        return self._moment(time, basis, interval.elapsed_s, redating)

    def _measure(self, previous: Clocks, clocks: Clocks) -> Interval:
        """Compares how the clocks have moved, and notes whether the meter's runs in real time."""
        passed_s, meter_step_s = clocks.steady - previous.steady, None
        if clocks.meter is not None and previous.meter is not None:
            meter_step_s = clocks.meter - previous.meter - passed_s
            was_recording = self._pace.is_recording
            self._pace.note(clocks.meter - previous.meter, passed_s)
            if was_recording and not self._pace.is_recording:
                self._correction_s = None
        return Interval(passed_s, clocks.wall - previous.wall - passed_s, meter_step_s)

    def _date_recording(self, time: int, basis: DateBasis) -> Moment:
        """Dates a reading from a replayed recording by its own timestamp.

        The first few readings of a recording look like a live meter with a wrong clock, so their
        dates may have been shifted to the present. They are shifted back here.
        """
        guess, self.state.guess, redating = self.state.guess, None, None
        if guess and guess.correction_s and self.state.age_s - guess.made_at_age_s < HOUR_S:
            redating = Redating(guess.epoch, guess.since, -guess.correction_s)
        if not self._pace.has_jumped:
            return self._moment(time, basis, self._pace.last_interval_s, redating)
        self.state.epoch += 1
        self.state.unknown_gaps += 1
        return self._moment(
            time, basis if basis is DateBasis.AGREED else DateBasis.STEPPED, 0, redating
        )

    def _choose(
        self, clocks: Clocks, meter_id: str, interval: Interval | None
    ) -> tuple[int, DateBasis]:
        """Returns the reading's date, and which clock it is based on.

        The date is the meter's timestamp, if there is one. A timestamp that is far from our best
        estimate of the true time is shifted towards that estimate.
        """
        meter, wall, _ = clocks
        if meter is not None and self._do_agree(meter, wall):
            self._wall_error_s, self._correction_s = 0, 0
            return meter, DateBasis.ONE_CLOCK if self._is_agreement_suspect else DateBasis.AGREED
        self._is_agreement_suspect = False
        if meter is not None and self._pace.is_recording:
            self._wall_error_s, self._correction_s = meter - wall, 0
            return meter, DateBasis.RECORDING
        self._wall_error_s = self._estimate_wall_error(clocks, meter_id, interval)
        best = wall + self._wall_error_s
        if meter is None:
            return int(best), DateBasis.ONE_CLOCK
        return self._correct_meter(meter, best, bool(interval and interval.has_wall_stepped))

    def _estimate_wall_error(
        self, clocks: Clocks, meter_id: str, interval: Interval | None
    ) -> float:
        """The true time minus the wall clock, when no meter's clock confirms the wall clock."""
        meter, wall, _ = clocks
        if meter is not None and self._correction_s is None:
            corrected = meter + self.state.correction_s
            return corrected - wall if self._is_wall_stale(corrected, clocks, meter_id) else 0
        if interval and interval.has_wall_stepped:
            return (
                0 if self._is_time_servers(interval) else self._wall_error_s - interval.wall_step_s
            )
        if meter is not None and self._is_meter_set_back(meter, wall):
            return 0
        return self._wall_error_s

    def _is_time_servers(self, interval: Interval) -> bool:
        """Whether a step of the wall clock is a time server's correction, as it normally is.

        It is not if the date was certain and only the wall clock jumped. Two clocks that have
        merely agreed since a boot yield only to a step ahead, as a stale clock is always behind.
        """
        state = self.state
        is_certain = state.guess is None or (state.is_agreed and interval.wall_step_s < 0)
        return self._is_live and not (is_certain and interval.is_meter_steady)

    def _is_meter_set_back(self, meter: int, wall: float) -> bool:
        """Whether a meter's clock that we had followed has been set back towards the wall clock."""
        return self.state.guess is not None and abs(meter - wall) < self._wall_error_s / 2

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
        return abs(booted_at - state.booted_at) <= STEP_S and booted_at < state.wall <= clocks.wall

    def _may_have_booted_stale(self, clocks: Clocks) -> bool:
        """Whether the machine seems to have booted at about the time of the last reading.

        That is what a Raspberry Pi shows after an outage of any length, until its clock is set.
        """
        state, booted_at = self.state, clocks.wall - clocks.steady
        if self._has_kept_running(clocks):
            return state.guess is not None and state.guess.may_be_stale
        return bool(state.wall) and booted_at < state.wall + AGREEMENT_S

    def _is_too_late_for_time_server(self) -> bool:
        guess = self.state.guess
        return guess is None or self.state.age_s - guess.made_at_age_s > _TIME_SERVER_WITHIN_S

    def _make_guess(self, time: int, basis: DateBasis, elapsed_s: int, may_be_stale: bool) -> None:
        state = self.state
        state.guess = DateGuess(
            state.epoch,
            time,
            state.latest,
            state.age_s + elapsed_s,
            self._correction_s or 0,
            "both" if basis is DateBasis.AGREED else "meter" if self._wall_error_s else "wall",
            may_be_stale,
        )

    def _correct_guess(self, shift_s: int, basis: DateBasis) -> Redating | None:
        """Returns the correction for readings whose guessed dates proved to be off by `shift_s`.

        Returns None if the shift would put those readings before older ones. It also returns None
        for a clock jump that comes too late to be from NTP, unless the meter confirms the new time.
        """
        guess = self.state.guess
        if guess is None or guess.since + shift_s < guess.not_before - AGREEMENT_S:
            return None
        if basis is not DateBasis.AGREED and self._is_too_late_for_time_server():
            return None
        redating = Redating(guess.epoch, guess.since, shift_s, guess.unsure_before)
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
