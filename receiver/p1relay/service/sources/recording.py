"""Records what a meter sends on a cable, in a file for `p1relay decode` or `p1relay simulate`."""

from pathlib import Path
from typing import BinaryIO

from p1link.framing import Fault
from p1relay.decoding.rejection import rejection_of
from p1relay.service.sources.meter_port import MeterPort
from p1relay.service.sources.serial_port import PortError


class Recording:
    """A file of recorded frames.

    Only undamaged frames are written, since the file has no way to mark a parity error. The file is
    opened when the first frame arrives, so a recording that receives nothing neither creates a file
    nor overwrites one.
    """

    def __init__(self, path: Path, overwrites: bool, most_frames: int | None) -> None:
        self.frame_count = 0
        self.damaged_count = 0
        self.last_damage = ""
        self.has_raw_bytes = False
        self._path = path
        self._overwrites = overwrites
        self._most_frames = most_frames
        self._file: BinaryIO | None = None

    @property
    def is_full(self) -> bool:
        return self.frame_count == self._most_frames

    def take_from(self, port: MeterPort) -> None:
        """Records the frames that have arrived, waiting briefly for data if there is none.

        Raises PortError if the port fails, and OSError if the file cannot be written.
        """
        try:
            self._take(port.read())
        except PortError:
            self._take([item for item in port.flush() if isinstance(item, bytes)])
            raise

    def finish(self, port: MeterPort) -> None:
        """Closes the file.

        If bytes arrived but formed no frame, the most recent bytes are saved for diagnosis, unless
        the file already exists.
        """
        self.has_raw_bytes = bool(
            port.unframed and not self.frame_count and not self._path.exists()
        )
        if self.has_raw_bytes:
            self._write(port.unframed)
        if self._file:
            self._file.close()

    def _take(self, items: list[bytes | Fault]) -> None:
        for item in items:
            if self.is_full:
                return
            if isinstance(item, Fault):
                self.damaged_count += 1
                self.last_damage = str(rejection_of(item))
            else:
                self._write(item)
                self.frame_count += 1

    def _write(self, data: bytes) -> None:
        if self._file is None:
            # Only the owner may read the file, because readings reveal when nobody is at home.
            self._path.touch(0o600, self._overwrites)
            self._file = self._path.open("wb")
        self._file.write(data)
        self._file.flush()
