"""Saves and loads, as versioned JSON, the totals and clock state that must survive a restart."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from decimal import Decimal
from typing import Any

from p1relay.decoding.reading.reading import to_json
from p1relay.decoding.reading.submeters import REPEATING_FIELDS
from p1relay.metering.highest_power import HighestPower
from p1relay.metering.merged_lists import MergedLists
from p1relay.metering.registers import Candidate, Register, Series
from p1relay.metering.samples import Sample, Scaling, channel_of
from p1relay.metering.timekeeper import AGREEMENT_S, Clocks, ClockState, DateGuess
from p1relay.metering.totals import Totals

_KEY = "metering"
_OLD_REGISTERS_KEY, _OLD_LISTS_KEY = "registers", "lists"  # the keys that release 0.2 used
_VERSION = 1
_MALFORMED = (ValueError, TypeError, LookupError, ArithmeticError, AttributeError)


@dataclass
class MeteringState:
    scale: Scaling
    clock_state: ClockState = field(default_factory=ClockState)
    totals: Totals = field(default_factory=Totals)
    lists: MergedLists = field(default_factory=MergedLists)
    # true until a total is published to Home Assistant
    is_new: bool = True


def named_values(state: MeteringState, clocks: Clocks) -> dict[str, bytes | None]:
    """Encodes the state as key-value pairs for the database. A value of None deletes its key."""
    totals = state.totals
    document = {
        "version": _VERSION,
        "scale": list(state.scale),
        "is_new": state.is_new,
        "clock_state": asdict(state.clock_state),
        "is_cautious": totals.is_cautious,
        "peak_kw": round(totals.highest_power.kw, 1),
        "registers": {name: _register_to_json(each) for name, each in totals.registers.items()},
        "lists": state.lists.to_saved(clocks.steady, clocks.wall),
    }
    return {_KEY: to_json(document).encode(), _OLD_REGISTERS_KEY: None, _OLD_LISTS_KEY: None}


def recall_state(
    recall: Callable[[str], bytes | None], scale: Scaling, clocks: Clocks, is_cautious: bool
) -> MeteringState:
    """Loads a meter's saved state. `recall` looks up one key in the database.

    If nothing is stored, or it cannot be parsed, the state starts empty. With `is_cautious`, an
    empty state accepts a register's first value only once later readings confirm it. Unparsable
    data always turns that caution on.
    """
    try:
        if saved := recall(_KEY):
            state = _from_json(json.loads(saved, parse_float=Decimal), clocks)
        elif saved := recall(_OLD_REGISTERS_KEY):
            state = _from_release_0_2(
                saved, recall(_OLD_LISTS_KEY), Scaling(1, scale.model), clocks
            )
        else:
            state = MeteringState(scale, totals=Totals(is_cautious=is_cautious))
    except _MALFORMED:
        state = MeteringState(scale, totals=Totals(is_cautious=True))
    # If the `ct_ratio` or `model` setting has changed, the cached fields and the peak power are
    # wrongly scaled. The registers can stay, since each value records its own scaling.
    if state.scale != scale:
        state.scale, state.lists, state.totals.highest_power = scale, MergedLists(), HighestPower()
    return state


def _register_to_json(register: Register) -> dict[str, Any]:
    def sample(each: Sample) -> dict[str, Any]:
        return each._asdict() | {"scale": each.scale and list(each.scale)}

    candidate = register.candidate
    return {
        "series": [each._asdict() | {"last": sample(each.last)} for each in register.series],
        "candidate": candidate
        and candidate._asdict()
        | {"first": sample(candidate.first), "last": sample(candidate.last)},
        "last_rise": register.last_rise,
        "is_replaced": register.is_replaced,
        "ceiling": register.ceiling,
        "floor": register.floor,
    }


def _register_from_json(saved: Mapping[str, Any]) -> Register:
    def sample(each: dict[str, Any]) -> Sample:
        scale = each["scale"] and Scaling(*each["scale"])
        return Sample(**each)._replace(value=Decimal(each["value"]), scale=scale)

    series = [
        Series(**each | {"last": sample(each["last"]), "offset": Decimal(each["offset"])})
        for each in saved["series"]
    ]
    if candidate := saved["candidate"]:
        ends = sample(candidate["first"]), sample(candidate["last"])
        candidate = Candidate(*ends, candidate["readings"])
    # Release 0.3 saved none of the last three.
    bounds = (Decimal(saved.get(name, 0)) for name in ("ceiling", "floor"))
    is_replaced = saved.get("is_replaced", False)
    return Register(series, candidate, Decimal(saved["last_rise"]), is_replaced, *bounds)


def _from_json(saved: Mapping[str, Any], clocks: Clocks) -> MeteringState:
    if saved["version"] != _VERSION:
        raise ValueError("saved by a later version")
    registers = {name: _register_from_json(each) for name, each in saved["registers"].items()}
    guess = saved["clock_state"].get("guess")
    return MeteringState(
        Scaling(*saved["scale"]),
        ClockState(**saved["clock_state"] | {"guess": guess and DateGuess(**guess)}),
        Totals(registers, HighestPower(float(saved["peak_kw"])), saved["is_cautious"]),
        MergedLists.from_saved(saved["lists"], clocks.steady, clocks.wall),
        saved["is_new"],
    )


def _from_release_0_2(
    saved: bytes, saved_lists: bytes | None, scale: Scaling, clocks: Clocks
) -> MeteringState:
    """Converts the state that release 0.2 saved.

    That release saved no `ClockState`, so one is rebuilt from the times of the register values.
    """
    clock_state = ClockState()

    def sample(name: str, count: str, device_id: str | None, wall: float, own: Any) -> Sample:
        is_submeter = name in REPEATING_FIELDS or channel_of(name) is not None
        stated, wall = own and int(own), int(wall)
        is_agreed = stated is not None and abs(stated - wall) < AGREEMENT_S
        time = stated if is_agreed else wall
        if not is_submeter and wall >= clock_state.wall:
            clock_state.time = clock_state.latest = time
            clock_state.wall = clock_state.age_s = wall
            clock_state.is_agreed = is_agreed
            clock_state.trusted_meter = (device_id or "") if is_agreed else None
        own_scale = None if is_submeter else scale
        return Sample(Decimal(count), device_id, own_scale, stated, time, time, 0, wall, 0)

    is_cautious, peak_kw, saved_registers = json.loads(saved)
    registers = {}
    for name, (all_series, waiting, last_rise) in saved_registers.items():
        series = [
            Series(sample(name, *last), Decimal(offset), left_at and int(left_at))
            for last, offset, left_at in all_series
        ]
        if waiting:
            waiting = Candidate(sample(name, *waiting[0]), sample(name, *waiting[1]), waiting[2])
        registers[name] = Register(series, waiting, Decimal(last_rise))
    lists = json.loads(saved_lists or "{}", parse_float=Decimal)
    return MeteringState(
        scale,
        clock_state,
        Totals(registers, HighestPower(float(peak_kw)), is_cautious),
        MergedLists.from_saved(lists, clocks.steady, clocks.wall),
        is_new=not registers,
    )
