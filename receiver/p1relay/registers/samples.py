from p1relay.decoding.reading.fields import FIELDS, Kind

REGISTER_UNITS = {name: info.unit for name, info in FIELDS.items() if info.kind == Kind.REGISTER}
