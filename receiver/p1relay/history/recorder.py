"""Takes a meter's readings to the store, each under the time that can be believed."""

from collections.abc import Collection, Mapping
from datetime import datetime, tzinfo
from itertools import islice

from p1relay.decoding.reading.reading import Number, Reading
from p1relay.history import block
from p1relay.history.archive import END_OF_TIME, Archive, BlockStore, Latest, UnreadableError
from p1relay.history.day import OpenDay
from p1relay.history.entry import DAY_S
from p1relay.history.statement import Statement, seconds, statements
from p1relay.metering.timekeeper import AGREEMENT_S, Basis, Clocks, Dated, Timekeeper

_Statements = dict[str, Statement]

_CLOCK_STEP_S = 300  # the gateway's clock was set, and did not just drift
_SETTING_EXPECTED_WITHIN_S = 3600  # of the start; a later step is a computer that slept
_FINAL_AFTER_S = 3600  # until then, a recording may yet show its pace


class Recorder:
    """For one meter, on one thread."""

    def __init__(self, meter: str, zone: tzinfo, store: BlockStore) -> None:
        self.archive = Archive(meter, zone, store)
        self._store = store
        self._timekeeper: Timekeeper[_Statements] | None = None
        self._day = OpenDay()
        self._has_gone_back = False  # so later days may be stored already
        self._first_clocks: Clocks | None = None
        # The first quarter hour of those at the end that only the gateway's clock has dated.
        self._gateway_timed_from: int | None = None
        self._provisional_from: int | None = None

    def note(
        self,
        reading: Reading,
        trusted: Mapping[str, Number],
        received: datetime,
        now: float,
        restarted: Collection[str] = (),
    ) -> None:
        """`trusted` has the reading's registers, less any false zero or impossible step.
        `restarted` names those that count anew from here. `now` is in monotonic seconds."""
        clocks = Clocks(seconds(reading.fields.get("timestamp")), int(received.timestamp()), now)
        if not trusted and clocks.meter is None:
            return  # with a time, even a list without registers shows the pace of the meter's clock
        try:
            dated = self._date(statements(reading.fields, trusted, restarted), clocks)
            usable = [each for each in dated if self._record(each)]
        except UnreadableError:
            self._timekeeper = None  # a day that is written blind would replace the stored one
            return
        self.archive.is_waiting_for_clock = not usable
        if usable:
            self.archive.latest = Latest(usable[-1].time, now, dict(self._day.latest))

    def _date(self, stated: _Statements, clocks: Clocks) -> list[Dated[_Statements]]:
        if self._timekeeper is None:
            self._timekeeper = Timekeeper(was_meter_timed=self._load())
        if self._has_gateway_been_set(clocks):
            self._timekeeper.note_gateway_set()
            if self._gateway_timed_from is not None:
                self._withdraw_from(self._gateway_timed_from)
        dated = self._timekeeper.date(stated, clocks, self._day.newest)
        if self._timekeeper.do_clocks_agree and self._day.newest > clocks.gateway + 2 * AGREEMENT_S:
            # Both clocks say that these quarter hours are yet to come.
            self._withdraw_from(clocks.gateway)
        if dated and self._provisional_from is not None:
            basis = dated[-1].basis
            if basis is Basis.METER and not self._timekeeper.do_clocks_agree:
                self._withdraw_from(self._provisional_from, until=clocks.gateway + 1)
            elif basis is Basis.METER or clocks.gateway - self._provisional_from > _FINAL_AFTER_S:
                self._provisional_from = None
        return dated

    def _has_gateway_been_set(self, clocks: Clocks) -> bool:
        first = self._first_clocks = self._first_clocks or clocks
        running_s = clocks.now - first.now
        step_s = clocks.gateway - first.gateway - running_s
        if running_s > _SETTING_EXPECTED_WITHIN_S or abs(step_s) < _CLOCK_STEP_S:
            return False
        self._first_clocks = first._replace(gateway=first.gateway + int(step_s))
        return True

    def _load(self, end: int = END_OF_TIME) -> bool:
        """Opens the last day before `end`. Returns whether the meter's clock dated its end."""
        days = [each for _, each in islice(self.archive.blocks(0, end, newest_first=True), 2)]
        self._day = OpenDay(*(each.entries() for each in days))
        return bool(days) and days[0].is_meter_timed

    def _withdraw_from(self, time: int, until: int = END_OF_TIME) -> None:
        for day, stored in self.archive.blocks(time, until):
            kept = {
                name: [entry for entry in entries if not time <= entry.quarter < until]
                for name, entries in stored.entries().items()
            }
            self._store.put_history(
                self.archive.meter, day, block.encode(kept, stored.is_meter_timed)
            )
        self._gateway_timed_from = self._provisional_from = self.archive.latest = None
        self._load()

    def _record(self, dated: Dated[_Statements]) -> bool:
        """False if it is too late for that time. Only a recording may fill an earlier day."""
        stated, time, basis = dated
        day = time // DAY_S
        open_day = self._day.newest // DAY_S
        if (day < open_day and self._is_recording(basis)) or (
            day > open_day and self._has_gone_back
        ):
            self._has_gone_back = True
            self._load((day + 1) * DAY_S)
        if time < self._day.newest or not stated:
            return time >= self._day.newest
        newest_before, is_meter_timed = self._day.newest, basis is Basis.METER
        if self._day.add(stated, time):
            stored = block.encode(self._day.entries, is_meter_timed)
            self._store.put_history(self.archive.meter, day, stored)
        if is_meter_timed:
            self._gateway_timed_from = None
        elif self._day.newest > newest_before:
            self._gateway_timed_from = self._gateway_timed_from or self._day.newest
            if basis is Basis.PROVISIONAL:
                self._provisional_from = self._provisional_from or self._day.newest
        return True

    def _is_recording(self, basis: Basis) -> bool:
        return basis is Basis.METER and bool(self._timekeeper and self._timekeeper.is_recording)
