"""Made-up telegrams, and ways to read them that show every digit."""

import json
from decimal import Decimal

from p1relay import MeterReader
from p1sim.meter import with_crc

KEY = bytes(range(16))
ENERGY = "1-0:1.8.0(004711.080*kWh)"


def telegram(*lines, header="/TST5bench", crc=True):
    body = "\r\n".join([header, "", *lines, "!"]).encode("latin-1")
    return with_crc(body) if crc else body + b"\r\n"


def exactly(text):
    """Parses JSON, and passes each decimal number through `digits`."""
    return json.loads(text, parse_float=digits)


def digits(text):
    """Returns a number's digits and exponent, so that 1.0 differs from 1.00 and from 1."""
    return Decimal(text).as_tuple()


def fields_of(*lines, timezone=None, **options):
    """Returns the fields that the lines give after a round trip through JSON, without
    the header.
    """
    fields = exactly(MeterReader(timezone=timezone).read(telegram(*lines, **options)).to_json())
    del fields["header"]
    return fields


def as_unknown(line):
    code, _, groups = line.partition("(")
    return {"unknown": {code: groups[:-1].split(")(")}}
