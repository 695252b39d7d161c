"""Applies the ratio of external current transformers to a reading.

A meter connected through current transformers measures only a fixed fraction of the real current,
and most such meters are not configured with the ratio. Their currents, powers and energies are then
too low by that ratio. Voltages, power factors and sub-meters' values need no correction.
"""

from typing import cast

from p1relay.decoding.reading.fields import FIELDS
from p1relay.decoding.reading.reading import Fields, Number
from p1relay.decoding.reading.units import multiply

_HIGHEST_RATIO = 10_000
CT_RATIO_ADVICE = (
    f"give a whole number from 1 to {_HIGHEST_RATIO}, such as 40 for transformers marked 200/5 A"
)

_PROPORTIONAL_UNITS = ("A", "W", "var", "VA", "kWh", "kvarh")
_PROPORTIONAL_FIELDS = {name for name, info in FIELDS.items() if info.unit in _PROPORTIONAL_UNITS}


def checked_ct_ratio(ratio: object) -> int:
    """Returns a valid current transformer ratio, or raises ValueError that says what to enter."""
    if isinstance(ratio, str):
        raise ValueError(f"{CT_RATIO_ADVICE}, without quotes")
    if type(ratio) is not int or not 1 <= ratio <= _HIGHEST_RATIO:
        raise ValueError(CT_RATIO_ADVICE)
    return ratio


def apply_ct_ratio(fields: Fields, ratio: int) -> None:
    """Multiplies each current, power and energy in `fields` by the current transformers' ratio."""
    for name in fields.keys() & _PROPORTIONAL_FIELDS:
        fields[name] = multiply(cast(Number, fields[name]), ratio)
    for peak in cast(list[Fields], fields.get("peak_demand_history", [])):
        if isinstance(watts := peak["demand_w"], Number):
            peak["demand_w"] = multiply(watts, ratio)
