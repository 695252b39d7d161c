"""Adds up a reading's per-tariff energy registers, and derives its net powers.

A sum is left out if any of the values that it needs is missing. A value that the meter states is
never replaced.
"""

import re
from collections.abc import Set
from decimal import Decimal
from functools import reduce
from typing import NamedTuple

from p1relay.decoding.reading.fields import ROWS
from p1relay.decoding.reading.reading import Fields, Number
from p1relay.decoding.reading.units import add, subtract

_FEWEST_TARIFFS = 2  # a meter with tariff registers has at least two
# Meters made by EasyMeter, whose telegram header starts with "ESY", put net power (negative when
# exporting) under the OBIS code for import power.
_SIGNED_POWER_HEADERS = ("ESY",)
_ENERGY_UNIT = re.compile(r"(?:w|var)h", re.IGNORECASE)
_NAME_OF_L2_OR_L3 = re.compile(r"_l[23](?:_|$)")
_CODE_OF_L2_OR_L3 = re.compile(r"1-0:[4-7][0-9]\.")
_NUMBER = (int, Decimal)
# Maps each net power's field, of the whole meter or of one phase, to its import and export fields.
_NET_POWERS = {
    f"power{end}": (f"power_import{end}", f"power_export{end}")
    for end in ("_w", "_l1_w", "_l2_w", "_l3_w")
}

# Maps each energy total's field to (the OBIS code prefix, the per-tariff fields to add up), as in
# "energy_import_kwh" -> ("1-0:1.8.", ["energy_import_t1_kwh", ...]).
_REGISTERS = {
    row.name.replace("_t{}", ""): (row.codes.split()[0][:-1], [f.name for _, f in row.members()])
    for row in ROWS
    if "_t{}" in row.name
}
_TARIFF_OF = {name: n for _, names in _REGISTERS.values() for n, name in enumerate(names, 1)}
ENERGY_TOTALS = frozenset(_REGISTERS)


class UnreadParts(NamedTuple):
    """The parts of a message that could not be turned into fields."""

    codes: list[str]  # the OBIS codes of unreadable or unknown values, as in "1-0:1.8.1"
    garbled: list[str]  # lines that do not start with a valid OBIS code

    def may_hold(self, code_start: str) -> bool:
        """Whether the unreadable parts of the message may include a tariff's energy register.

        `code_start` is that register's OBIS code without the tariff number, such as "1-0:1.8.".
        """
        item_start = code_start.partition(":")[2]
        return any(code.startswith(code_start) for code in self.codes) or any(
            item_start in text or _ENERGY_UNIT.search(text) for text in self.garbled
        )


def add_totals(fields: Fields, unread: UnreadParts) -> None:
    _add_energy_totals(fields, unread)
    _add_net_powers(fields, unread)


def renew_net_powers(fields: Fields, newest: Set[str]) -> None:
    """Derives each net power again that is older than its import or its export.

    `fields` holds values from several frames, and `newest` names those of the latest frame.
    """
    for net, parts in _NET_POWERS.items():
        if net not in newest and not newest.isdisjoint(parts):
            fields.pop(net, None)
    _add_net_powers(fields, UnreadParts([], []))


def _add_energy_totals(fields: Fields, unread: UnreadParts) -> None:
    tariffs = [_TARIFF_OF[name] for name in fields if name in _TARIFF_OF]
    if not tariffs:
        return
    active = fields.get("tariff")
    count = max(_FEWEST_TARIFFS, active if isinstance(active, int) else 0, *tariffs)
    for total, (code_start, names) in _REGISTERS.items():
        if total in fields or names[0] not in fields:
            continue
        parts = [part for name in names[:count] if isinstance(part := fields.get(name), _NUMBER)]
        if len(parts) == count and not unread.may_hold(code_start):
            fields[total] = reduce(add, parts)


def _add_net_powers(fields: Fields, unread: UnreadParts) -> None:
    for net, parts in _NET_POWERS.items():
        imported, exported = map(fields.get, parts)
        if net not in fields and isinstance(imported, _NUMBER) and isinstance(exported, _NUMBER):
            fields[net] = _net(imported, exported)
    if "power_w" not in fields:
        _infer_net_power(fields, unread)


def _net(imported: Number, exported: Number) -> Number:
    # Some meters write export as a negative number, which must be added, not subtracted.
    return (add if exported < 0 else subtract)(imported, exported)


def _infer_net_power(fields: Fields, unread: UnreadParts) -> None:
    """Finds the net power of a meter that does not state both its whole import and export."""
    total_import, total_export = fields.get("power_import_w"), fields.get("power_export_w")
    imported, exported = (
        total if isinstance(total, _NUMBER) else _sum_of_phases(fields, name, unread)
        for name, total in (("power_import", total_import), ("power_export", total_export))
    )
    if imported is not None and exported is not None:
        fields["power_w"] = _net(imported, exported)
    elif (net := _sum_of_phases(fields, "power", unread)) is not None:
        fields["power_w"] = net
    elif (
        isinstance(total_import, _NUMBER)
        and "1-0:2.7.0" not in unread.codes
        and (total_import < 0 or str(fields.get("header")).startswith(_SIGNED_POWER_HEADERS))
    ):
        fields["power_w"] = total_import


def _sum_of_phases(fields: Fields, name: str, unread: UnreadParts) -> Number | None:
    """Returns a power summed over phases L1 to L3, or None if a phase's value is missing.

    If the meter appears to be single-phase, the value for L1 is returned alone.
    """
    values = [fields.get(f"{name}_l{phase}_w") for phase in (1, 2, 3)]
    parts = [value for value in values if isinstance(value, _NUMBER)]
    if len(parts) == len(values):
        return reduce(add, parts)
    if not isinstance(values[0], _NUMBER) or unread.garbled:
        return None
    has_others = any(map(_NAME_OF_L2_OR_L3.search, fields)) or any(
        map(_CODE_OF_L2_OR_L3.match, unread.codes)
    )
    return None if has_others else values[0]
