"""The gateway, which receives a smart meter's P1 frames by LoRa or cable and publishes to MQTT.

The names exported here are the public API, which docs/integrate/decoding.md describes. Everything
else is internal. To read the code, start with `decoding`, which turns a frame into a reading.
`link` reassembles frames from LoRa packets, `service` runs the gateway, and `cli` holds the
commands.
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

# Hide this __getattr__ from type checkers, which would otherwise accept any misspelled import.
if not TYPE_CHECKING:

    def __getattr__(name):
        """Imports a public name on first use, so that commands that decode nothing start faster."""
        if name in __all__:
            for module in _MODULES:
                members = vars(import_module(f"p1relay.decoding.{module}"))
                if name in members:
                    return members[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
