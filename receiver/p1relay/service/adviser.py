"""Tells the user what one meter's accepted readings reveal: a wrong clock, model or sub-meter."""

from datetime import datetime

from p1relay.config import MeterConfig
from p1relay.decoding.reading.clock_check import ClockCheck
from p1relay.decoding.reading.reading import Reading
from p1relay.health import faults
from p1relay.health.phrases import duration_in_words
from p1relay.metering.submeter_watch import SubmeterWatch
from p1relay.service.reporter import Reporter


class Adviser:
    def __init__(self, meter: MeterConfig, reporter: Reporter, is_live: bool) -> None:
        self._name = meter.name
        self._reporter = reporter
        self._clock_check = ClockCheck(meter.timezone) if is_live else None
        self._submeters = SubmeterWatch()
        self._given_advice: set[str] = set()

    def advise(
        self, reading: Reading, received: datetime, now: float, doubts_wall_clock: bool
    ) -> None:
        self._check_clock(reading, received, doubts_wall_clock)
        self._check_submeters(reading, now)
        if reading.advice and reading.advice not in self._given_advice:
            self._given_advice.add(reading.advice)
            self._reporter.warn(reading.advice, self._name)
            self._reporter.overview.set_problem("model", reading.advice, self._name)

    def _check_clock(self, reading: Reading, received: datetime, doubts_wall_clock: bool) -> None:
        if check := self._clock_check:
            if new_problem := check.observe(reading.meter_time, received, doubts_wall_clock):
                self._reporter.warn(str(new_problem), self._name)
            message = str(check.problem) if check.problem else None
            self._reporter.overview.set_problem("clock", message, self._name)

    def _check_submeters(self, reading: Reading, now: float) -> None:
        fault = faults.SUBMETER_SILENT
        if silences := self._submeters.silences(reading.fields, now):
            what = " and ".join(
                f"the {kind} meter has not reported for {duration_in_words(silent_s)}"
                for kind, silent_s in sorted(silences.items())
            )
            self._reporter.problem(fault.kind, fault.explain(what), self._name)
        elif "mbus" in reading.fields:
            self._reporter.solved(fault.kind, "its sub-meters report again", self._name)
