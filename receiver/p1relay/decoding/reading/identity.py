"""Chooses which of a meter's identifiers becomes the reading's `meter_id`."""

import re

from p1relay.decoding.reading.reading import Fields

_IDENTIFIERS = (
    "equipment_id",
    "logical_device_name",
    "serial_number",
    "factory_number",
    "device_address",
)
# Matches a model name, such as MA309M or T210-D. Text with five or more digits in a row does not
# match, because it is probably a serial number.
_MODEL_NAME = re.compile(r"(?!.*[0-9]{5})[A-Za-z].*")


def name_meter(fields: Fields) -> None:
    """Removes blank identifiers, and renames the best remaining identifier field to `meter_id`."""
    drop_blank_ean(fields)
    for name in _IDENTIFIERS:
        if fields.get(name) == "":
            del fields[name]
    names = [name for name in _IDENTIFIERS if name in fields]
    # Polish meters send their model name as `equipment_id`, so prefer any identifier that is not a
    # model name.
    if names[1:] and names[0] == "equipment_id" and _MODEL_NAME.fullmatch(str(fields[names[0]])):
        names = [name for name in names if not _MODEL_NAME.fullmatch(str(fields[name]))] or names
    if names and "meter_id" not in fields:
        fields["meter_id"] = fields.pop(names[0])


def drop_blank_ean(fields: Fields) -> None:
    """Removes the field `ean`, the grid connection's number, if it is empty or all zeros.

    Meters send such a placeholder until the grid operator sets the number.
    """
    if "ean" in fields and not str(fields["ean"]).strip("0"):
        del fields["ean"]
