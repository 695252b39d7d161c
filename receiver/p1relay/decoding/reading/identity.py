"""Which of a meter's identifiers names it."""

import re

from p1relay.decoding.reading.reading import Fields

_IDENTIFIERS = (
    "equipment_id",
    "logical_device_name",
    "serial_number",
    "factory_number",
    "device_address",
)
# Such as MA309M or T210-D. A number that tells one meter from all others has more digits in a row.
_MODEL_NAME = re.compile(r"(?!.*[0-9]{5})[A-Za-z].*")


def name_meter(fields: Fields) -> None:
    """The best identifier becomes `meter_id`. The others keep their own names, unless blank."""
    drop_blank_ean(fields)
    for name in _IDENTIFIERS:
        if fields.get(name) == "":
            del fields[name]
    names = [name for name in _IDENTIFIERS if name in fields]
    # Polish meters have their model where others have the equipment identifier.
    if names[1:] and names[0] == "equipment_id" and _MODEL_NAME.fullmatch(str(fields[names[0]])):
        names = [name for name in names if not _MODEL_NAME.fullmatch(str(fields[name]))] or names
    if names and "meter_id" not in fields:
        fields["meter_id"] = fields.pop(names[0])


def drop_blank_ean(fields: Fields) -> None:
    """Of a reading or of a device. Until the operator sets it, it is empty or all zeros."""
    if "ean" in fields and not str(fields["ean"]).strip("0"):
        del fields["ean"]
