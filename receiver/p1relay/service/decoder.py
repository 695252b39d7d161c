"""Decodes one meter's frames, with what the decoding must remember across a restart."""

import json
from contextlib import suppress
from datetime import datetime

from p1relay.config import MeterConfig
from p1relay.decoding.reader import MeterReader
from p1relay.decoding.reading.reading import Reading
from p1relay.decoding.rejection import RejectedError
from p1relay.decoding.telegram.trailer import find_trailer
from p1relay.service.store.store import MeterValues

_TELEGRAM_KEY = "last telegram"


class Decoder:
    """A `MeterReader` that saves the last telegram of a meter that sends no checksum.

    Without a checksum, damage is detected by comparing each telegram with the previous telegram. If
    none were saved, the first telegram after a restart would always be accepted.
    """

    def __init__(self, meter: MeterConfig, memory: MeterValues) -> None:
        self._reader = MeterReader(meter.keys, meter.timezone, meter.model, meter.ct_ratio)
        self._memory = memory
        self._saved = memory.recall(_TELEGRAM_KEY, _frame_from_json)

    def decode(self, frame: bytes, received: datetime, now: float) -> Reading:
        """Raises RejectedError. `received` is the wall clock, and `now` the monotonic clock."""
        if self._saved:
            (earlier, earlier_s), self._saved = self._saved, None
            # The reader may reject the saved telegram if the configuration has changed since.
            with suppress(RejectedError):
                self._reader.read(earlier, now - max(received.timestamp() - earlier_s, 0))
        reading = self._reader.read(frame, now)
        trailer = None if reading.is_binary else find_trailer(reading.telegram)
        if trailer and not trailer.written and not reading.authenticated:
            self._memory.remember(_TELEGRAM_KEY, json.dumps([frame.hex(), received.timestamp()]))
        return reading


def _frame_from_json(text: str) -> tuple[bytes, float]:
    frame, received_s = json.loads(text)
    return bytes.fromhex(frame), received_s
