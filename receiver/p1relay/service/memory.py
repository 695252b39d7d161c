"""One meter's named texts in the store, which outlive a restart."""

from collections.abc import Callable
from typing import TypeVar

from p1relay.service.store.store import Store

_Parsed = TypeVar("_Parsed")


class MeterMemory:
    def __init__(self, store: Store, meter: str) -> None:
        self._store = store
        self._meter = meter

    def recall(self, name: str, parse: Callable[[str], _Parsed]) -> _Parsed | None:
        """None also if `parse` raises ValueError, as it may for what a later version wrote."""
        saved = self._store.recall(self._meter, name)
        try:
            return None if saved is None else parse(saved.decode())
        except ValueError:
            return None

    def remember(self, name: str, text: str | None, is_urgent: bool = False) -> None:
        """What is urgent is written with the next reading, and the rest within minutes."""
        saved = None if text is None else text.encode()
        self._store.remember(self._meter, name, saved, urgent=is_urgent)

    def write_urgent(self) -> None:
        """Without waiting for a reading."""
        self._store.maintain()
