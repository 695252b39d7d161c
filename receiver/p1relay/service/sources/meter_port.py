"""Splits the bytes from a meter's cable into frames."""

import re
import time
from collections.abc import Callable

from p1link.framing import Fault
from p1link.parity import PortFramer
from p1link.port import SerialFormat
from p1relay.decoding.unsupported import EVIDENCE_BYTES, WITHOUT_BIT_7, name_unsupported
from p1relay.service.sources.serial_port import Port

# With the termios flag PARMRK, the kernel puts FF 00 before a byte that has a parity error, and
# sends a real FF as FF FF. A read can end in the middle of either sequence.
_MARK = re.compile(rb"(\xff\xff|\xff\x00.|\xff\x00?\Z)", re.DOTALL)


class MeterPort:
    """Reads whole frames from a meter's serial port. Opening and reading can raise PortError."""

    def __init__(
        self, name: str, serial_format: str, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.name = name
        self.unframed = b""  # the most recent bytes that have not made a whole frame
        self.is_quiet = True  # whether the last read returned no bytes
        self._format = line = SerialFormat(serial_format)
        self._port = Port(name, line.baud_rate, line.has_parity_after_bit_7)
        self._framer = PortFramer(line)
        self._clock = clock
        self._byte_at = clock()
        self._half_mark = b""

    def read(self) -> list[bytes | Fault]:
        """Reads the port, and returns each newly completed frame, or a Fault for a damaged frame.

        If no bytes have arrived, this waits briefly for some.
        """
        data, now = self._port.read(), self._clock()
        self.is_quiet = not data
        if not data:
            return self.flush() if now - self._byte_at >= self._framer.silence_ms / 1000 else []
        self._byte_at = now
        return self._feed_marked(data) if self._port.marks_parity_errors else self._feed(data)

    def flush(self) -> list[bytes | Fault]:
        return self._with_evidence(self._framer.flush())

    def unsupported_kind(self) -> str | None:
        """Returns a message for the user if the recent bytes come from an unsupported meter."""
        return name_unsupported(self._evidence())

    def close(self) -> None:
        self._port.close()

    def _feed_marked(self, data: bytes) -> list[bytes | Fault]:
        found: list[bytes | Fault] = []
        pieces, self._half_mark = _MARK.split(self._half_mark + data), b""
        for sound, mark in zip(pieces[::2], [*pieces[1::2], b""], strict=True):
            found += self._feed(sound + b"\xff" if mark == b"\xff\xff" else sound)
            if len(mark) == 3:
                found += self._framer.feed_parity_error()
            elif mark in (b"\xff", b"\xff\x00"):
                self._half_mark = mark
        return found

    def _feed(self, data: bytes) -> list[bytes | Fault]:
        self.unframed = (self.unframed + data)[-EVIDENCE_BYTES:]
        return self._with_evidence(self._framer.feed(data))

    def _with_evidence(self, found: list[bytes | Fault]) -> list[bytes | Fault]:
        """Passes frames and faults through, adding the raw bytes to faults of an unsupported meter.

        Those bytes let the error message tell the user which kind of meter is connected.
        """
        if any(isinstance(item, bytes) for item in found):
            self.unframed = b""
        elif found and self.unsupported_kind():
            return [Fault(item.kind, self._evidence()) for item in found if isinstance(item, Fault)]
        return found

    def _evidence(self) -> bytes:
        is_seven_bit = self._format.has_parity_in_bit_7
        return self.unframed.translate(WITHOUT_BIT_7) if is_seven_bit else self.unframed
