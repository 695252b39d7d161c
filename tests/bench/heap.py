"""The node's heap under MicroPython. `make test-firmware` measures it on the real firmware.

python -m tests.bench.heap
"""

import tempfile
from pathlib import Path

from tests.board.conftest import WITH_KEY, Home, frames

_TAGLESS = ("--auth-key", "none", "--serial-format", "2400 8E1")


def heap_bytes(layout, arguments):
    """What is in use after a collection, once sparse frames flow."""
    with tempfile.TemporaryDirectory() as folder:
        home = Home(Path(folder), *WITH_KEY, *arguments)
        try:
            home.board.boot()
            home.board.run(20)
            home.play(frames(layout, 12, interval=5), 5)
            assert len(home.frames) >= 8, home.board.console.text
            return home.board.measure_heap()
        finally:
            home.board.close()


def main():
    for name, layout, arguments in (
        ("Smarty, SF7", "smarty", ("--sf", 7)),
        ("Smarty, auto", "smarty", ("--sf", "auto")),
        ("M-Bus at 2400 baud, auto", "netznoe", ("--sf", "auto", *_TAGLESS)),
        ("HDLC at 2400 baud, auto", "e450", ("--sf", "auto", *_TAGLESS)),
    ):
        print(f"{name:40}{heap_bytes(layout, arguments):8,} bytes")


if __name__ == "__main__":
    main()
