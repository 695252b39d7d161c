"""Which of a meter's identifiers names it."""

from p1relay.decoding.reading.reading import Fields

_IDENTIFIERS = (
    "equipment_id",
    "logical_device_name",
    "serial_number",
    "factory_number",
    "device_address",
)


def name_meter(fields: Fields) -> None:
    """The best identifier becomes `meter_id`. The others keep their own names, unless empty."""
    for name in _IDENTIFIERS:
        if fields.get(name) == "":
            del fields[name]
        elif name in fields and "meter_id" not in fields:
            fields["meter_id"] = fields.pop(name)
