import os as _os

import _bench


class RunReason:
    STARTUP, AUTO_RELOAD, SUPERVISOR_RELOAD, REPL_RELOAD = range(4)


class _Runtime:
    run_reason = getattr(RunReason, _os.getenv("BENCH_RUN_REASON"))

    @property
    def serial_bytes_available(self):
        return _bench.console_waiting


runtime = _Runtime()


def ticks_ms():
    return _bench.ticks


def reload():
    raise _bench.ReloadException
