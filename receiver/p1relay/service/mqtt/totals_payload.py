"""Writes the payload that Home Assistant's sensors read, and reads its totals back."""

import json
from datetime import datetime
from decimal import Decimal

from p1relay.decoding.reading.fields import FIELDS, Kind
from p1relay.decoding.reading.reading import Fields, to_json
from p1relay.metering.judge import CurrentTotals, EarlierTotals
from p1relay.metering.samples import REGISTER_UNITS, channel_of, medium_of, register_name, submeters
from p1relay.service.mqtt.discovery import LONGEST_STATE

# Any client of the broker can retain any bytes on our topics.
_JUNK_ERRORS = ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError


def payload_of(fields: Fields, totals: CurrentTotals) -> str:
    """Builds the payload from a reading's fields, with totals in place of the registers' counts.

    Registers that this reading lacks are included too, because Home Assistant restarts a sensor's
    sum after ten days without a value. Lists are left out, except for the sub-meters in `mbus`, and
    texts are cut to Home Assistant's limit.
    """
    payload: Fields = {
        name: value[:LONGEST_STATE] if isinstance(value, str) else value
        for name, value in fields.items()
        if name == "mbus" or (name in FIELDS and FIELDS[name].kind != Kind.LIST)
    }
    payload |= dict.fromkeys(payload.keys() & REGISTER_UNITS.keys())
    channels = {
        register_name(each): {**each, "type": medium_of(each), "value": None}
        for each in submeters(fields)
    }
    for name, total in totals.totals.items():
        if channel := channel_of(name):
            absent = {"channel": channel[0], "type": channel[1]}
            channels.setdefault(name, absent)["value"] = total
        else:
            payload[name] = total
    payload |= {"mbus": list(channels.values()), "offsets": totals.offsets}
    return to_json(payload | ({"ct_ratio": totals.ct_ratio} if totals.ct_ratio > 1 else {}))


def totals_in(payload: bytes | None) -> EarlierTotals | None:
    """Reads the totals in a retained payload. A missing or unreadable payload gives None."""
    try:
        fields = json.loads(payload or b"", parse_float=Decimal)
        return EarlierTotals.of_fields(
            fields,
            int(datetime.fromisoformat(fields["received"]).timestamp()),
            {name: Decimal(each) for name, each in fields.get("offsets", {}).items()},
            int(fields.get("ct_ratio", 1)),
        )
    except _JUNK_ERRORS:
        return None
