"""What one telegram said."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from json import dumps
from json.encoder import encode_basestring_ascii as _quote
from typing import TypeAlias

Number: TypeAlias = int | Decimal
Value: TypeAlias = Number | str | Sequence["Value"] | Mapping[str, "Value"] | None
Fields: TypeAlias = dict[str, Value]


@dataclass(frozen=True, slots=True)
class Reading:
    fields: Fields  # as docs/fields.md lists them
    telegram: bytes  # decrypted, and otherwise exactly as the meter wrote it
    system_title: bytes | None = None
    frame_counter: int | None = None
    authenticated: bool = False  # the meter's own tag was checked
    advice: str | None = None  # what the user could set to get more of this meter

    @property
    def meter_time(self) -> datetime | None:
        timestamp = self.fields.get("timestamp")
        return datetime.fromisoformat(timestamp) if isinstance(timestamp, str) else None

    def to_json(self, **extra: object) -> str:
        """One line of printable ASCII, with `extra` after the meter's own fields."""
        return to_json({**self.fields, **extra})


def to_json(value: object) -> str:
    """As `json.dumps`, which cannot write a Decimal without rounding it to a float."""
    if isinstance(value, Decimal):
        return format(value, "f")
    if isinstance(value, str):
        return _quote(value)
    if isinstance(value, dict):
        # Most values are whole numbers, which are not worth a call.
        pairs = [f"{_quote(k)}: {v if type(v) is int else to_json(v)}" for k, v in value.items()]
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join([to_json(item) for item in value]) + "]"
    return dumps(value)
