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
        """Returns the parsed value, or None if it is missing or `parse` raises ValueError."""
        saved = self._store.recall(self._meter, name)
        try:
            return None if saved is None else parse(saved.decode())
        except ValueError:
            return None

    def remember(self, name: str, text: str | None, is_urgent: bool = False) -> None:
        """Sets or deletes a value. An urgent change goes into the next write, others in minutes."""
        saved = None if text is None else text.encode()
        self._store.remember(self._meter, name, saved, urgent=is_urgent)

    def write_urgent(self) -> None:
        """Writes the urgent changes now, without waiting for a reading."""
        self._store.maintain()
