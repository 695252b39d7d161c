"""Defines the Reading class, which holds one frame's decoded values, and writes it as JSON."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from json import dumps
from json.encoder import encode_basestring_ascii as _quote
from typing import Any, TypeAlias

Number: TypeAlias = int | Decimal
Value: TypeAlias = Number | str | Sequence["Value"] | Mapping[str, "Value"] | None
Fields: TypeAlias = dict[str, Value]

NOTIFICATION_TAG = b"\x0f"  # the first byte of a binary DLMS message (a data-notification)


@dataclass(frozen=True, slots=True)
class Reading:
    """The values decoded from one frame, with the plaintext that they came from."""

    fields: Fields  # the values by field name; docs/integrate/fields.md lists the names
    telegram: bytes  # the meter's complete message, after decryption
    system_title: bytes | None = None
    frame_counter: int | None = None
    authenticated: bool = False  # the frame's AES-GCM authentication tag was verified
    advice: str | None = None  # a hint for the user, if some values could not be decoded

    @property
    def is_binary(self) -> bool:
        return self.telegram.startswith(NOTIFICATION_TAG)

    @property
    def meter_time(self) -> datetime | None:
        timestamp = self.fields.get("timestamp")
        return datetime.fromisoformat(timestamp) if isinstance(timestamp, str) else None

    def to_json(self, **extra: object) -> str:
        """Returns the fields, followed by `extra`, as one line of JSON in printable ASCII."""
        return to_json({**self.fields, **extra})


def to_json(value: object) -> str:
    """Like `json.dumps`, but writes a Decimal exactly instead of rounding it to a float."""
    return _WRITERS.get(type(value), _write_other)(value)


def _write_object(value: dict[str, object]) -> str:
    writer = _WRITERS.get
    pairs = [f"{_quote(k)}: {writer(type(v), _write_other)(v)}" for k, v in value.items()]
    return "{" + ", ".join(pairs) + "}"


def _write_list(value: list[object]) -> str:
    return "[" + ", ".join(map(to_json, value)) + "]"


def _write_other(value: object) -> str:
    base = next((base for base in (Decimal, dict, list) if isinstance(value, base)), None)
    return dumps(value) if base is None else _WRITERS[base](value)


_WRITERS: dict[type, Callable[[Any], str]] = {
    int: repr,
    str: _quote,
    Decimal: "{:f}".format,
    dict: _write_object,
    list: _write_list,
}
