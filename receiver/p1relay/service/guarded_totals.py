"""Runs a meter's register guard, and carries it over restarts."""

import math
from collections import deque
from datetime import datetime
from decimal import Decimal
from typing import Any

from p1relay.decoding.reading.reading import Fields, Reading
from p1relay.metering.guard import Believed, RegisterGuard
from p1relay.metering.token_bucket import TokenBucket
from p1relay.service.memory import MeterMemory
from p1relay.service.reporter import Reporter

_REGISTERS = "registers"
# After a power cut, which is how a meter's replacement begins, a total is at most this far behind.
_SAVED_AFTER_RISE = Decimal("0.05")
_RISE_GAP_S, _RISE_BURST = 120, 200  # but on average no more often than this, to spare an SD card
_SAVED_EVERY_S = 60
_KEPT_READINGS = 8  # enough to confirm a count again, should the guard start anew by inheriting


class GuardedTotals:
    def __init__(self, meter: str, memory: MeterMemory, reporter: Reporter, is_wary: bool) -> None:
        """`is_wary`: Home Assistant may have been given totals that nobody remembers."""
        remembered = memory.recall(_REGISTERS, RegisterGuard.from_json)
        self.is_remembered = remembered is not None
        self._guard = remembered or RegisterGuard(is_wary)
        self._meter = meter
        self._memory = memory
        self._reporter = reporter
        self._recent: deque[tuple[Fields, float]] = deque(maxlen=_KEPT_READINGS)
        self._saved_totals: dict[str, Decimal] = {}  # of each register believed in this run
        self._doubted: list[str] = []
        self._saved_at = -math.inf
        self._rise_saves = TokenBucket(_RISE_GAP_S, _RISE_BURST + 1)
        self.save(is_urgent=remembered is None)

    @property
    def offsets(self) -> dict[str, Decimal]:
        return self._guard.offsets

    def check(self, reading: Reading, received: datetime, now: float) -> dict[str, Believed]:
        """Call it before the reading is stored, so that both are written together."""
        revision = self._guard.revision
        if reading.is_binary:
            self._guard.is_wary = False  # version 0.1 could not read it, and its registers are rare
        self._recent.append((reading.fields, received.timestamp()))
        believed = self._guard.check(*self._recent[-1])
        is_urgent = self._guard.revision != revision or self._is_rise_worth_saving(believed, now)
        if is_urgent:
            self._saved_totals |= {name: each.total for name, each in believed.items()}
        if is_urgent or now - self._saved_at >= _SAVED_EVERY_S:
            self._saved_at = now
            self.save(is_urgent)
        self._report(believed)
        return believed

    def shown(self, name: str) -> Decimal | None:
        """A remembered total does not stand in for a doubtful count, as it may be a little old."""
        if name in self._guard.doubted and name not in self._saved_totals:
            return None
        return self._guard.total(name)

    def inherit(self, payload: Any) -> None:
        """Starts anew from the last message that Home Assistant got. Raises ValueError."""
        guard = RegisterGuard(is_wary=True)
        try:
            guard.inherit(payload, datetime.fromisoformat(payload["received"]).timestamp())
        except (TypeError, LookupError, AttributeError, ArithmeticError) as error:
            raise ValueError("not a reading") from error
        self._guard, self._saved_totals = guard, {}
        for reading in self._recent:
            self._saved_totals |= {name: each.total for name, each in guard.check(*reading).items()}
        self.save(is_urgent=True)

    def save(self, is_urgent: bool = False) -> None:
        self._memory.remember(_REGISTERS, self._guard.to_json(), is_urgent)

    def _is_rise_worth_saving(self, believed: dict[str, Believed], now: float) -> bool:
        saved = self._saved_totals
        if not believed.keys() <= saved.keys():
            return True
        if self._rise_saves.wait_s(now) or all(
            each.total - saved[name] < _SAVED_AFTER_RISE for name, each in believed.items()
        ):
            return False
        self._rise_saves.take(now)
        return True

    def _report(self, believed: dict[str, Believed]) -> None:
        before, self._doubted = self._doubted, self._guard.doubted
        if doubted := [name for name in self._doubted if name not in before]:
            self._reporter.warn(
                f"the count of {', '.join(doubted)} does not follow from the last; "
                "Home Assistant and the history wait for later readings",
                self._meter,
            )
        if breaks := [name for name, each in believed.items() if each.is_after_break]:
            self._reporter.info(
                f"{', '.join(breaks)} counts on from another value, as after a replacement or a "
                "rollover; the step is not booked",
                self._meter,
            )
