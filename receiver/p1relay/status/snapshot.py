"""The gateway's state at one moment. Nothing in it ever changes, so threads share it freely.

Every `at` is in monotonic seconds, as `Snapshot.now` is.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from p1relay.decoding.reading.reading import Reading
from p1relay.link.events import LinkReport
from p1relay.status.phrases import MarginGrade, grade_of


@dataclass(frozen=True)
class Rejections:
    """All of one cause."""

    count: int
    message: str  # of the latest
    at: float


@dataclass(frozen=True)
class LinkState:
    report: LinkReport
    at: float
    lost_at: float  # from when the node counts as not heard
    steady_margin_db: float  # smoothed, so that one faded packet raises no warning

    def grade(self, margin_db: float) -> MarginGrade:
        return grade_of(margin_db, self.report.spreading_factor, self.report.is_rate_auto)


@dataclass(frozen=True)
class MeterState:
    name: str
    is_online: bool = False
    reading: Reading | None = None
    reading_at: float = float("-inf")
    reading_count: int = 0
    link: LinkState | None = None  # None on a cable, and until the node is first heard
    rejections: Mapping[str, Rejections] = field(default_factory=dict)  # by cause


@dataclass(frozen=True)
class StandingProblem:
    subject: str
    message: str
    meter: str | None


@dataclass(frozen=True)
class Snapshot:
    now: float
    uptime_s: float
    meters: tuple[MeterState, ...]
    problems: tuple[StandingProblem, ...]
    backlog: int
