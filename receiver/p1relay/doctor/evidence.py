"""Turns what `p1relay doctor` receives from one meter into check results."""

from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from p1link.settings import RadioSettings
from p1relay.config import MeterConfig
from p1relay.decoding.reader import MeterReader
from p1relay.decoding.reading.clock_check import ClockCheck
from p1relay.decoding.reading.reading import Reading
from p1relay.decoding.rejection import Cause, RejectedError
from p1relay.doctor.check import Check, Verdict
from p1relay.doctor.counter import CounterCheck
from p1relay.doctor.margin import beyond_reach, judge_margin
from p1relay.health import faults
from p1relay.link.events import LinkReport

_NOT_HEARD = faults.NODE_NOT_HEARD.explain("not heard")
_SILENT = faults.METER_SILENT.explain("it sends nothing")
_GARBLED = faults.METER_GARBLED.explain("bytes arrive, but make no frames")
_PENDING = "no whole frame has arrived yet; the first can take minutes, so raise --seconds"


class Evidence:
    def __init__(self, meter: MeterConfig, state_dir: Path) -> None:
        self.reports: list[LinkReport] = []
        # The error message if we heard this meter's node but refused it, as for a wrong link key.
        self.stranger: str | None = None
        # True if the node's signal was too weak for even the highest spreading factor.
        self.was_beyond_reach = False
        self.has_bytes = False  # True once any bytes have arrived on a P1 cable
        self._meter = meter
        self._reader = MeterReader(meter.keys, meter.timezone, meter.model, meter.ct_ratio)
        self._clock = ClockCheck(meter.timezone, readings_needed=1)
        self._counter = CounterCheck(meter, state_dir)
        self._reading: Reading | None = None
        self._rejections: list[RejectedError] = []

    @property
    def is_settled(self) -> bool:
        """Whether enough frames have arrived to stop listening.

        A single invalid frame proves nothing, as we may have started listening in the middle of it.
        """
        if self._reading is None:
            return len(self._rejections) > 1
        return not self._counter.wants_another_frame

    def note_frame(self, frame: bytes) -> None:
        try:
            self._reading = self._reader.read(frame)
        except RejectedError as rejection:
            self.note_rejection(rejection)
            return
        received = datetime.now(UTC)
        self._clock.observe(self._reading.meter_time, received)
        self._counter.observe(self._reading, received)

    def note_rejection(self, rejection: RejectedError) -> None:
        self._rejections.append(rejection)

    def checks(self, settings: RadioSettings) -> Iterator[Check]:
        if self.was_beyond_reach and self._reading is None and not self._rejections:
            yield self._check(Verdict.FAIL, "node", beyond_reach(self._meter.node, settings))
            return
        if self._meter.node and not self.reports:
            yield self._check(Verdict.FAIL, "node", self.stranger or _NOT_HEARD)
            return
        if self.reports:
            yield self._node(self.reports[-1])
            verdict, message = judge_margin(self.reports, settings)
            yield self._check(verdict, "margin", message)
        yield from self._frames()

    def _node(self, report: LinkReport) -> Check:
        heard = f"node {self._meter.node} is heard"
        if report.node_outdated:
            advice = faults.NODE_OUTDATED.explain(f"{heard}, but runs an early release")
            return self._check(Verdict.WARN, "node", advice)
        release = f", and runs release {report.node_version}" if report.node_version else ""
        return self._check(Verdict.OK, "node", heard + release)

    def _frames(self) -> Iterator[Check]:
        rejection = self._rejections[-1] if self._rejections else None
        if self._reading is not None:
            yield self._check(Verdict.OK, "meter", "it is talking")
            yield self._key(self._reading)
            yield from self._contents(self._reading)
        elif rejection and rejection.cause in (Cause.TAG, Cause.NO_KEY):
            yield self._check(Verdict.OK, "meter", "it is talking")
            yield self._check(Verdict.FAIL, "key", str(rejection))
        else:
            yield self._check(Verdict.FAIL, "meter", str(rejection or self._why_no_frame()))

    def _contents(self, reading: Reading) -> Iterator[Check]:
        if self._counter.finding:
            verdict, message = self._counter.finding
            yield self._check(verdict, "counter", message)
        if self._clock.problem:
            yield self._check(Verdict.WARN, "clock", str(self._clock.problem))
        if reading.advice:
            yield self._check(Verdict.WARN, "values", reading.advice)

    def _why_no_frame(self) -> str:
        if not self.reports:
            return _GARBLED if self.has_bytes else _SILENT
        report = self.reports[-1]
        return _GARBLED if report.meter_garbled else _SILENT if report.meter_silent else _PENDING

    def _key(self, reading: Reading) -> Check:
        if reading.authenticated:
            return self._check(Verdict.OK, "key", "it fits, and the meter's tag holds")
        if reading.system_title is None:
            return self._check(Verdict.OK, "key", "this meter needs none")
        # A binary frame with an unverified GCM tag would have been rejected, so this one has no
        # tag.
        if reading.is_binary:
            return self._check(Verdict.OK, "key", "it fits; this meter sends no tag")
        advice = "it fits, but the tag goes unchecked; set auth_key to the meter's own"
        return self._check(Verdict.WARN, "key", advice)

    def _check(self, verdict: Verdict, part: str, message: str) -> Check:
        return Check(verdict, f"{self._meter.name}: {part}", message)
