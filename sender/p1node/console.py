"""Lines from the board's serial console, which is USB on a Feather and a UART on a TTGO."""

import sys

import supervisor

_LONGEST_LINE = 128  # A TTGO's console buffer holds no more.
_LINE_ENDS = (10, 13)


class Console:
    def __init__(self) -> None:
        self._line = bytearray()
        self._byte = bytearray(1)

    def read_line(self) -> bytes | None:
        """Returns a complete line or None, without waiting. Only printable ASCII is kept."""
        for _ in range(supervisor.runtime.serial_bytes_available):
            # Use `readinto`, because `read` decodes UTF-8: after a noise byte it could block,
            # waiting for the rest of a character.
            sys.stdin.readinto(self._byte)  # type: ignore[union-attr]
            byte = self._byte[0]
            if byte in _LINE_ENDS and self._line:
                line, self._line = bytes(self._line), bytearray()
                return line
            if 0x20 <= byte < 0x7F and len(self._line) < _LONGEST_LINE:
                self._line.append(byte)
        return None
