"""Binary messages for tests."""

from datetime import datetime
from decimal import Decimal

import pytest

from p1relay import Keys, MeterReader, RejectedError
from p1sim import axdr, link_layers
from p1sim.axdr import array, code, descriptor, notification, structure


def clock(text="2027-01-14T08:30:05", deviation=None, status=0):
    return axdr.clock(datetime.fromisoformat(text), deviation, status)


def framed(body, time=b"", **header):
    return b"".join(link_layers.hdlc(notification(body, time, **header)))


def coded(*rows):
    """Each row is a code's groups, a value, and perhaps a scale."""
    return array(*(structure(code(groups), *rest) for groups, *rest in rows))


def paired(*rows, name=None):
    members = [member for groups, *rest in rows for member in (code(groups), *rest)]
    return structure(*([axdr.text(name)] if name else []), *members)


def described(*rows):
    descriptors = array(descriptor(40, "0.8.25.9.0"), *(descriptor(3, row[0]) for row in rows))
    return structure(descriptors, *(value for _, value in rows))


def read(body, time=b"", model=None, **header):
    return MeterReader(model=model).read(framed(body, time, **header))


def numbers(reading):
    """The numeric fields, as they are printed."""
    return {
        k: f"{v:f}" if isinstance(v, Decimal) else str(v)
        for k, v in reading.fields.items()
        if isinstance(v, int | Decimal)
    }


def rejection(frame, keys=None, reader=None):
    with pytest.raises(RejectedError) as caught:
        (reader or MeterReader(keys or Keys())).read(frame)
    return caught.value.cause, str(caught.value)
