"""Saves what a meter sends on a cable, for `decode` and `simulate`."""

from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from p1link.framing import Fault
from p1relay.decoding.rejection import rejection_of
from p1relay.service.sources.meter_port import MeterPort


class Recording:
    """Writes whole frames only, so that none with a parity error can pass for sound later.

    The file is opened with the first frame, so a failed attempt leaves nothing and harms nothing.
    """

    def __init__(self, path: Path, overwrites: bool) -> None:
        self.frame_count = 0
        self.damaged_count = 0
        self.last_damage = ""
        self.has_raw_bytes = False
        self._path = path
        self._overwrites = overwrites
        self._file: BinaryIO | None = None

    def run(
        self, port: MeterPort, most_frames: int | None, should_stop: Callable[[], bool]
    ) -> None:
        """Raises PortError, and OSError for the file."""
        while self.frame_count != most_frames and not should_stop():
            for item in port.read():
                if self.frame_count != most_frames:
                    self._take(item)

    def finish(self, port: MeterPort) -> None:
        """If no frame came at all, it saves the last bytes, which may show why."""
        self.has_raw_bytes = bool(
            port.unframed and not self.frame_count and not self._path.exists()
        )
        if self.has_raw_bytes:
            self._write(port.unframed)
        if self._file:
            self._file.close()

    def _take(self, item: bytes | Fault) -> None:
        if isinstance(item, Fault):
            self.damaged_count += 1
            self.last_damage = str(rejection_of(item))
        else:
            self._write(item)
            self.frame_count += 1

    def _write(self, data: bytes) -> None:
        if self._file is None:
            self._path.touch(0o600, self._overwrites)  # readings show when a house is empty
            self._file = self._path.open("wb")
        self._file.write(data)
        self._file.flush()
