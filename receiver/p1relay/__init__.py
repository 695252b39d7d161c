"""Smart meter P1 frames, from LoRa or a cable to MQTT.

The names here are the public API, which docs/integrate/decoding.md describes. All else is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from p1relay.decoding.pipeline import decode
    from p1relay.decoding.reader import MeterReader
    from p1relay.decoding.reading.fields import FieldInfo, Kind, describe
    from p1relay.decoding.reading.reading import Reading
    from p1relay.decoding.rejection import Cause, RejectedError
    from p1relay.decoding.transport.keys import Keys, parse_key

__all__ = [
    "Cause",
    "FieldInfo",
    "Keys",
    "Kind",
    "MeterReader",
    "Reading",
    "RejectedError",
    "decode",
    "describe",
    "parse_key",
]

_MODULES = (
    "reading.fields",
    "transport.keys",
    "rejection",
    "reading.reading",
    "reader",
    "pipeline",
)

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name):
        """Loads the parser on first use: every command imports this package, and few need it."""
        if name in __all__:
            for module in _MODULES:
                members = vars(import_module(f"p1relay.decoding.{module}"))
                if name in members:
                    return members[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
