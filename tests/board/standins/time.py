"""The board's timer. Sleeping is when the test may look at the heap, and when Ctrl-C strikes."""

import _bench


def sleep(seconds):
    wish = _bench.ask(b"z", round(seconds * 1e6))
    if wish == b"\x03":
        raise KeyboardInterrupt
    if wish:
        _bench.report_heap()
