"""Runs a file of the drive, with two of the interpreter's own modules reporting to the bench."""

import gc
import sys

import _bench
import micropython


class _MicroPython:
    const = staticmethod(micropython.const)


class _Gc:
    collect = staticmethod(gc.collect)

    def mem_alloc(self):
        _bench.tell(b"h")
        return gc.mem_alloc()


sys.modules["micropython"], sys.modules["gc"] = _MicroPython(), _Gc()
try:
    execfile(sys.argv[1], {})  # noqa: F821 - MicroPython has it
except _bench.ReloadException:
    _bench.ask(b"R")
