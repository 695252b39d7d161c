"""Pairs the values in a binary message with OBIS codes, and infers the meter's possible models."""

import re
from typing import NamedTuple

from p1relay.decoding.cosem import codes
from p1relay.decoding.cosem.axdr import Notification
from p1relay.decoding.cosem.layouts import CodedValue, read_coded, read_described
from p1relay.decoding.cosem.models import KAMSTRUP, MODELS, SWISS
from p1relay.decoding.cosem.positions import read_by_position

_SWISS_MAKERS = (b"LGZ", b"ISK")
_STYRIAN_START = [codes.CLOCK, "1-0:1.8.0", "1-0:1.8.1", "1-0:1.8.2", "1-0:1.7.0"]
# A Kamstrup meter's type number hints at its scale factors. The prefix 685 marks a meter for
# current transformers. The last three digits give the country: outside Norway (040) and Denmark
# (010), the meter may count energy in 1 Wh instead of 10 Wh.
_TRANSFORMER_TYPE = b"685"
_FOREIGN_TYPE = re.compile(rb"68\w{13}(?!040|010)\w{3}")


class MeterList(NamedTuple):
    """The values in one binary message, and what is known of the meter's model."""

    entries: list[CodedValue]
    # The meter models that may have sent the message, judging by its content.
    models: tuple[str, ...]
    # The meter models that the user may choose with the `model` setting, to override `models`.
    choices: tuple[str, ...]

    @property
    def is_kamstrup(self) -> bool:
        return self.choices == KAMSTRUP


def read_list(notification: Notification, system_title: bytes | None = None) -> MeterList | None:
    """Returns the message's values with their OBIS codes, or None if its layout is unknown."""
    if by_position := read_by_position(notification):
        return MeterList(by_position[0], (by_position[1],), ())
    described = read_described(notification.body)
    entries = described or read_coded(notification.body)
    if not entries:
        return None
    content = {codes.standard(entry.code): entry.value.content for entry in entries}
    name = content.get(codes.LIST_NAME, b"")
    if name.startswith(b"Kamstrup_V0001"):
        return MeterList(entries, _kamstrups(content.get(codes.KAMSTRUP_TYPE, b"")), KAMSTRUP)
    if name.startswith(b"KFM_001"):
        return MeterList(entries, ("kaifa",), ())
    if maker := content.get(codes.LOGICAL_NAME) or system_title:
        is_swiss = maker.startswith(_SWISS_MAKERS)
    else:
        is_swiss = bool(described) or list(content)[: len(_STYRIAN_START)] == _STYRIAN_START
    return MeterList(entries, SWISS, SWISS) if is_swiss else MeterList(entries, (), tuple(MODELS))


def codes_by_place(notification: Notification) -> dict[int, str]:
    """Maps each value's byte offset in the message to that value's OBIS code, if it has one."""
    found = read_list(notification)
    entries = found.entries if found else []
    return {entry.value.start: codes.standard(entry.code) for entry in entries}


def _kamstrups(type_number: bytes) -> tuple[str, ...]:
    models = ["kamstrup"]
    if _FOREIGN_TYPE.match(type_number):
        models.append("kamstrup-wh")
    if type_number.startswith(_TRANSFORMER_TYPE):
        models.append("kamstrup-ct")
    return tuple(models)
