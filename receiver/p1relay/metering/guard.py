"""All the registers of one meter. It reads no clock: times are seconds since 1970."""

import json
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple, Self, cast

from p1relay.decoding.reading.reading import Fields
from p1relay.metering.register import Limits, Register, Run, Sample, Series
from p1relay.metering.samples import StatedRegister, registers_in, total_of

# The most that a small connection carries in an hour: 3 x 80 A, a G25 gas meter, 280 kW of heat.
_MOST_KW = 60
_MOST_PER_HOUR = {"m3": 40, "GJ": 1}
_POWER_FIELDS = ("power_import_w", "power_export_w", "power_w")
_FEWEST_DIGITS = 4  # before the decimal point, of a register that rolls over
_HOLD_S = 3700  # outlasts one false hourly list
_WARY_S = 3600


class Believed(NamedTuple):
    value: Decimal  # as the meter said it
    total: Decimal  # the same, until a replacement or a rollover
    is_after_break: bool = False  # the count does not follow from the last one believed


class RegisterGuard:
    """`is_wary` is for totals that someone has been given before, where nobody knows which.

    A register's first count then needs confirming, and for an hour if it rests on a zero.
    """

    def __init__(self, is_wary: bool = False) -> None:
        self.revision = 0  # rises with each change that must be saved before the totals are used
        self.is_wary = is_wary
        self._registers: dict[str, Register] = {}
        self._peak_kw = 0.0
        self._last_kw = 0.0

    @property
    def _is_empty(self) -> bool:
        return not any(register.series for register in self._registers.values())

    @property
    def doubted(self) -> list[str]:
        """The registers whose last count was not believed, though an earlier one was."""
        return [name for name, each in self._registers.items() if each.series and each.run]

    @property
    def offsets(self) -> dict[str, Decimal]:
        """Those that are not zero."""
        return {name: each.offset for name, each in self._registers.items() if each.offset}

    def check(self, fields: Fields, now_s: float) -> dict[str, Believed]:
        """The registers of this reading that can be believed. Give it each reading as sent."""
        self._note_power(fields)
        rollovers, believed = self._rollovers(), {}
        found = list(registers_in(fields, now_s))
        for each in _without_blanks(found) if self._is_empty else found:
            register = self._registers.setdefault(each.name, Register())
            offset, was_zero = register.offset, register.is_zero
            if not _is_repeat(each, register):
                self._follow(register, each, Limits(self._per_hour(each.unit), rollovers), found)
            is_break = register.offset != offset
            self.revision += is_break or register.is_zero != was_zero
            if register.run is None:
                believed[each.name] = Believed(each.sample.value, register.total, is_break)
        return believed

    def total(self, name: str) -> Decimal | None:
        """While its counts are in doubt, the last total stands for an hour."""
        register = self._registers.get(name)
        if register is None or not register.series:
            return None
        in_doubt_s = register.last_sample.seconds_since(register.series[-1].last)
        return None if in_doubt_s > _HOLD_S else register.total

    def inherit(self, fields: Fields, then_s: float) -> None:
        """Go on from totals that an earlier run gave out at that time, with their `offsets`."""
        offsets = cast(Mapping[str, Decimal], fields.get("offsets", {}))
        for each in _without_blanks(list(registers_in(fields, then_s))):
            offset = Decimal(offsets.get(each.name, 0))
            count = each.sample._replace(value=each.sample.value - offset)
            self._registers[each.name] = Register([Series(count, offset)])
        self.revision += 1

    def to_json(self) -> str:
        registers = {
            name: (each.series, each.run, each.last_rise) for name, each in self._registers.items()
        }
        saved = [self.is_wary, self._peak_kw, registers]
        return json.dumps(saved, default=str, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Raises ValueError."""

        def sample(saved: list[Any]) -> Sample:
            return Sample(Decimal(saved[0]), *saved[1:])

        try:
            is_wary, peak_kw, registers = json.loads(text)
            guard = cls(is_wary)
            guard._peak_kw = float(peak_kw)
            for name, (series, run, last_rise) in registers.items():
                guard._registers[name] = Register(
                    [Series(sample(last), Decimal(offset), left) for last, offset, left in series],
                    run and Run(sample(run[0]), sample(run[1]), run[2]),
                    Decimal(last_rise),
                )
        except (TypeError, LookupError, ArithmeticError, AttributeError) as error:
            raise ValueError("not a saved register guard") from error
        return guard

    def _follow(
        self, register: Register, one: StatedRegister, limits: Limits, found: list[StatedRegister]
    ) -> None:
        run = register.extend_run(one.sample, limits)
        if register.series:
            register.follow(run, limits)
        elif not self.is_wary or (
            run.is_confirmed and (run.span_s >= _WARY_S or not _rests_on_zero(one.name, found))
        ):
            register.start(one.sample)

    def _note_power(self, fields: Fields) -> None:
        """A meter behind current transformers counts faster, and its power says so."""
        powers = [fields.get(name) for name in _POWER_FIELDS]
        watts = [abs(float(power)) for power in powers if isinstance(power, int | Decimal)]
        if watts:
            kw = max(watts) / 1000
            self._peak_kw, self._last_kw = max(self._peak_kw, min(kw, self._last_kw)), kw

    def _per_hour(self, unit: str | None) -> float:
        return _MOST_PER_HOUR.get(unit or "") or max(_MOST_KW, 2 * self._peak_kw)

    def _rollovers(self) -> set[int]:
        """Of any register that is near its top, since a sum of tariffs falls when one wraps."""
        counts = (each.last.value for one in self._registers.values() for each in one.series)
        digits = (str(int(count)) for count in counts)
        return {10 ** len(n) for n in digits if len(n) >= _FEWEST_DIGITS and n.startswith("99")}


def _without_blanks(found: list[StatedRegister]) -> list[StatedRegister]:
    """A meter whose own registers are all zero is starting up, or has nothing to tell yet."""
    has_counted = any(each.sample.value for each in found if not each.is_submeter)
    return [each for each in found if has_counted or each.sample.value]


def _is_repeat(found: StatedRegister, register: Register) -> bool:
    """A sub-meter's reading is repeated in every telegram until its next, and confirms nothing."""
    if not found.is_submeter or not register.series:
        return False
    last = register.last_sample
    is_same_device = register.series[-1].last.may_share_device(found.sample)
    return is_same_device and found.sample._replace(gateway_s=last.gateway_s) == last


def _rests_on_zero(name: str, found: list[StatedRegister]) -> bool:
    return any(not each.sample.value for each in found if name in (each.name, total_of(each.name)))
