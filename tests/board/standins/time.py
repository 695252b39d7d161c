"""The board's timer. Sleeping is when the test may look at the heap, and when Ctrl-C strikes."""

import gc

import _bench


def sleep(seconds):
    wish = _bench.ask(b"z", round(seconds * 1e6))
    if wish == b"\x03":
        raise KeyboardInterrupt
    if wish:
        gc.collect()
        _bench.tell(b"m", str(gc.mem_alloc()).encode())
