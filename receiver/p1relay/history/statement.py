"""What a reading says of each register: the value, whose it is, and when it was measured."""

from collections.abc import Collection, Mapping
from datetime import datetime
from typing import NamedTuple

from p1relay.decoding.reading.reading import Fields, Number, Value
from p1relay.metering.samples import REGISTER_UNITS, registers_in, total_of


class Statement(NamedTuple):
    value: Number
    device: str
    own_time: int | None  # a sub-meter says when it measured
    is_trusted: bool
    is_restart: bool
    tariffs_at_zero: list[str]  # of which this is the total


def statements(
    fields: Fields, trusted: Mapping[str, Number], restarted: Collection[str]
) -> dict[str, Statement]:
    registers = [each for each in registers_in(fields, 0) if each.name in REGISTER_UNITS]
    zeros = [each.name for each in registers if not each.sample.value]
    return {
        name: Statement(
            trusted.get(name, sample.value),
            sample.device_id or "",
            int(sample.meter_s) if is_submeter and sample.meter_s else None,
            name in trusted and sample.value >= 0,
            name in restarted,
            [zero for zero in zeros if zero != name and total_of(zero) == name],
        )
        for name, _, sample, is_submeter in registers
    }


def seconds(timestamp: Value) -> int | None:
    if not isinstance(timestamp, str):
        return None
    return int(datetime.fromisoformat(timestamp).timestamp())
