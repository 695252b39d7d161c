import _bench


class SPI:
    def __init__(self, clock, MOSI, MISO):  # noqa: N803
        for pin in (clock, MOSI, MISO):
            _bench.claim(pin)
        _bench.tell(b"c", f"spi {clock} {MOSI} {MISO}".encode())

    def try_lock(self):
        return True

    def unlock(self):
        pass

    def configure(self, *, baudrate, polarity, phase):
        pass

    def write(self, buffer, *, start=0, end=None):
        _bench.tell(b"w", buffer[start:end])

    def readinto(self, buffer, *, start=0, end=None):
        end = len(buffer) if end is None else end
        buffer[start:end] = _bench.ask(b"r", end - start)


class UART:
    class Parity:
        EVEN = "even"

    def __init__(self, tx, rx, *, baudrate, bits, parity, timeout, receiver_buffer_size):
        # An RP2040 claims the pin first, and keeps it if the heap has no room for the buffer.
        _bench.claim(rx)
        self._ring = bytearray(receiver_buffer_size)
        _bench.tell(b"c", f"uart {rx} {baudrate} {bits} {parity} {receiver_buffer_size}".encode())

    @property
    def in_waiting(self):
        return _bench.uart_waiting

    def read(self, nbytes):
        return _bench.ask(b"u", nbytes) or None
