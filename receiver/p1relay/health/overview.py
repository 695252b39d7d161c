"""Holds the gateway's current state. Any thread may record events or take a snapshot.

A snapshot is immutable, so threads can share it freely. Every field named `at` or ending in `_at`
is a time in monotonic seconds.
"""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from p1relay.decoding.reading.reading import Fields, Number, Reading, Value
from p1relay.health.phrases import MarginGrade, grade_of
from p1relay.health.recent import PlotLine, RecentSamples
from p1relay.history.archive import Archive
from p1relay.link.events import LinkReport

_PLOTTED = ("power", "margin")
# A node sends at least one packet every 60 s. After 150 s of silence, we have missed two in a row.
_MISSED_HEARTBEAT_S = 150
_NEWEST_MARGIN_WEIGHT = 0.2


@dataclass(frozen=True)
class Rejections:
    """How many frames were rejected for one cause, and the latest such rejection."""

    count: int
    message: str
    at: float


@dataclass(frozen=True)
class LinkState:
    report: LinkReport
    at: float
    lost_at: float  # when the node will count as missing, if no further packet arrives
    steady_margin_db: float  # a moving average, so that one weak packet raises no warning

    def grade(self, margin_db: float) -> MarginGrade:
        return grade_of(margin_db, self.report.spreading_factor, self.report.is_rate_auto)


@dataclass(frozen=True)
class MeterState:
    name: str
    is_online: bool = False
    reading: Reading | None = None
    reading_at: float = float("-inf")
    reading_count: int = 0
    state_json: str | None = None  # the reading as the MQTT topic `state` holds it
    # None if the meter is on a cable, or if its LoRa node has not been heard yet.
    link: LinkState | None = None
    rejections: Mapping[str, Rejections] = field(default_factory=dict)  # by cause


@dataclass(frozen=True)
class StandingProblem:
    subject: str
    message: str
    meter: str | None


@dataclass(frozen=True)
class BacklogFall:
    """The latest time that the backlog shrank, which shows that the broker then took readings."""

    at: float = float("-inf")
    from_readings: int = 0


@dataclass(frozen=True)
class Snapshot:
    now: float
    uptime_s: float
    meters: tuple[MeterState, ...]
    problems: tuple[StandingProblem, ...]
    backlog: int
    backlog_fall: BacklogFall


class Overview:
    """Collects the state that the status page and the health check show.

    The arguments `cause` (of a rejected frame) and `subject` (of a problem) must come from a fixed
    set of strings. Each distinct string adds a dictionary entry, so memory could otherwise grow
    without limit.
    """

    def __init__(
        self, meter_names: Sequence[str], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._clock = clock
        self._started_at = clock()
        self._lock = threading.Lock()
        self._meters = {name: MeterState(name) for name in meter_names}
        self._traces = {
            (name, value): RecentSamples() for name in meter_names for value in _PLOTTED
        }
        self._problems: dict[tuple[str, str | None], StandingProblem] = {}
        self._backlog = 0
        self._backlog_fall = BacklogFall()
        # Each meter's stored history, by meter name. This dictionary needs no lock, because it does
        # not change once the web server has started.
        self.archives: dict[str, Archive] = {}

    def attach_history(self, meter: str, archive: Archive) -> None:
        self.archives[meter] = archive

    def note_reading(self, meter: str, reading: Reading, state_json: str | None = None) -> None:
        watts = power_w(reading.fields)
        with self._lock:
            now, state = self._clock(), self._meters[meter]
            count = state.reading_count + 1
            self._meters[meter] = replace(
                state,
                is_online=True,
                reading=reading,
                reading_at=now,
                reading_count=count,
                state_json=state_json,
            )
            if watts is not None:
                self._traces[meter, "power"].add(watts, now)

    def note_link(self, meter: str, report: LinkReport) -> None:
        with self._lock:
            now, state = self._clock(), self._meters[meter]
            trace = self._traces[meter, "margin"]
            trace.add(report.margin_db, now)
            steady_db = state.link.steady_margin_db if state.link else report.margin_db
            steady_db += _NEWEST_MARGIN_WEIGHT * (report.margin_db - steady_db)
            lost_at = now + max(trace.cadence.patience_s, _MISSED_HEARTBEAT_S)
            link = LinkState(report, now, lost_at, steady_db)
            self._meters[meter] = replace(state, link=link)

    def note_rejection(self, meter: str, cause: str, message: str, count: int = 1) -> None:
        with self._lock:
            state = self._meters[meter]
            earlier = state.rejections[cause].count if cause in state.rejections else 0
            latest = Rejections(earlier + count, message, self._clock())
            self._meters[meter] = replace(state, rejections={**state.rejections, cause: latest})

    def set_online(self, meter: str, is_online: bool) -> None:
        with self._lock:
            self._meters[meter] = replace(self._meters[meter], is_online=is_online)

    def set_problem(self, subject: str, message: str | None, meter: str | None = None) -> None:
        """Records a problem, which is shown until this is called again with None as the message."""
        with self._lock:
            if message is None:
                self._problems.pop((subject, meter), None)
            else:
                self._problems[subject, meter] = StandingProblem(subject, message, meter)

    def set_backlog(self, readings: int) -> None:
        with self._lock:
            if readings < self._backlog:
                self._backlog_fall = BacklogFall(self._clock(), self._backlog)
            self._backlog = readings

    def snapshot(self) -> Snapshot:
        with self._lock:
            now = self._clock()
            meters, problems = tuple(self._meters.values()), tuple(self._problems.values())
            return Snapshot(
                now, now - self._started_at, meters, problems, self._backlog, self._backlog_fall
            )

    def trace(self, meter: str, value: str, span: str) -> list[PlotLine]:
        """Returns a meter's recent power or link margin, as line segments to plot.

        `value` is "power" or "margin". `span` is the time range to cover, as a key of
        `recent.SPANS`. Raises KeyError for an unknown value, span or meter.
        """
        with self._lock:
            return self._traces[meter, value].runs(span, self._clock())


def number(value: Value) -> float | None:
    return float(value) if isinstance(value, Number) else None


def power_w(fields: Fields, phase: str = "") -> float | None:
    """Net power (import minus export) of the whole meter, or of the phase "l1", "l2" or "l3"."""
    suffix = f"_{phase}_w" if phase else "_w"
    net, imported, exported = (
        number(fields.get(f"power{part}{suffix}")) for part in ("", "_import", "_export")
    )
    if net is not None or imported is None:
        return net
    if exported is not None:
        return imported - abs(exported)
    # This meter does not report export. When its import is zero, the house may be exporting any
    # amount, so the net power is unknown.
    return imported or None
