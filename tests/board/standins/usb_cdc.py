import os as _os

import _bench

_FIFO_BYTES = 256

if "esp32" in _os.getenv("BENCH_BOARD_ID"):
    raise ImportError("no module named 'usb_cdc'")


class _Serial:
    connected = True
    write_timeout = None

    def write(self, buf):
        assert self.write_timeout == 0, "this could block"
        taken = buf[:_FIFO_BYTES] if _bench.ask(b"o") else b""
        print(taken.decode().replace("\r", ""), end="")  # The bench's console adds it again.
        return len(taken)


console = _Serial()
