import os as _os

import _bench


class ResetReason:
    POWER_ON, BROWNOUT, SOFTWARE, RESET_PIN, WATCHDOG, UNKNOWN = range(6)


class _Processor:
    @property
    def reset_reason(self):
        """As on an RP2040, which resets through its watchdog and marks that when it is armed."""
        reason = _os.getenv("BENCH_RESET_REASON")
        is_marked = watchdog.mode or _os.getenv("BENCH_RUN_REASON") != "STARTUP"
        return getattr(ResetReason, "WATCHDOG" if reason == "SOFTWARE" and is_marked else reason)


class _Watchdog:
    timeout = 0
    mode = None

    def feed(self):
        if self.mode == "reset" and 0 < self.timeout <= 8:
            _bench.tell(b"f", bytes([self.timeout]))


cpu = _Processor()
watchdog = _Watchdog()


def reset():
    _bench.ask(b"X")
