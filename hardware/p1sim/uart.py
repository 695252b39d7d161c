"""Models the node's UART: bytes arrive at the baud rate, and are lost if the buffer is full."""

from collections import deque

from p1sim.clock import DeviceClock

_BITS_PER_BYTE = 10
_NEVER_US = 1 << 62


class Uart:
    def __init__(self, clock: DeviceClock, buffer_size: int, baud_rate: int = 115_200) -> None:
        self.baud_rate = baud_rate
        self.lost_bytes = 0
        self._clock = clock
        self.buffer_size = buffer_size
        self._buffer = bytearray()
        # Blocks of bytes that are still arriving, as (start in µs, µs per byte, remaining bytes).
        self._on_the_line: deque[tuple[float, float, bytes]] = deque()
        self._line_free_us = 0

    def send(self, data: bytes, start_us: int, duration_us: int = 0) -> int:
        """Queues bytes from the meter, and returns the time at which the last byte will arrive.

        The bytes are spread over `duration_us`, but never arrive faster than the baud rate allows.
        """
        start_us = max(start_us, self._line_free_us)
        byte_us = max(_BITS_PER_BYTE * 1e6 / self.baud_rate, duration_us / max(len(data), 1))
        self._on_the_line.append((start_us, byte_us, data))
        self._line_free_us = start_us + int(len(data) * byte_us) + 1
        return self._line_free_us

    @property
    def in_waiting(self) -> int:
        while self._on_the_line:
            start_us, byte_us, data = self._on_the_line.popleft()
            count = max(int((self._clock.now_us - start_us) / byte_us), 0)
            room = self.buffer_size - len(self._buffer)
            self._buffer += data[: min(count, room)]
            self.lost_bytes += max(min(count, len(data)) - room, 0)
            if count < len(data):
                self._on_the_line.appendleft((start_us + count * byte_us, byte_us, data[count:]))
                break
        return len(self._buffer)

    def half_full_us(self) -> int:
        """Returns the earliest time at which the buffer could be half full, if nobody reads it."""
        room = self.buffer_size // 2 - len(self._buffer)
        if not self._on_the_line or sum(len(data) for _, _, data in self._on_the_line) < room:
            return _NEVER_US
        start_us, byte_us, _ = self._on_the_line[0]
        return int(start_us + room * byte_us)

    def read(self, nbytes: int) -> bytes | None:
        data = bytes(self._buffer[: min(nbytes, self.in_waiting)])
        del self._buffer[: len(data)]
        return data or None
