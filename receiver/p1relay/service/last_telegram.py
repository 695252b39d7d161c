"""Keeps the last telegram of a meter that has no checksum, over a restart.

Such a telegram is judged by the one before, so without this the first would pass unchecked.
"""

import json
from contextlib import suppress
from datetime import datetime

from p1relay.decoding.reader import MeterReader
from p1relay.decoding.reading.reading import Reading
from p1relay.decoding.rejection import RejectedError
from p1relay.decoding.telegram.trailer import find_trailer
from p1relay.service.memory import MeterMemory

_NAME = "last telegram"


class LastTelegram:
    def __init__(self, memory: MeterMemory) -> None:
        self._memory = memory
        self._earlier = memory.recall(_NAME, _from_json)

    def show_to(self, reader: MeterReader, received: datetime, now: float) -> None:
        """Only the first call does anything. `received` and `now` are the same moment."""
        if self._earlier:
            (frame, received_s), self._earlier = self._earlier, None
            with suppress(RejectedError):  # as after a change of the configuration
                reader.read(frame, now - max(received.timestamp() - received_s, 0))

    def note(self, frame: bytes, reading: Reading, received: datetime) -> None:
        trailer = None if reading.is_binary else find_trailer(reading.telegram)
        if trailer and not trailer.written and not reading.authenticated:
            self._memory.remember(_NAME, json.dumps([frame.hex(), received.timestamp()]))


def _from_json(text: str) -> tuple[bytes, float]:
    frame, received_s = json.loads(text)
    return bytes.fromhex(frame), received_s
