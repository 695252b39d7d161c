"""Runs a file of the drive, which finds in MicroPython only the modules that CircuitPython has."""

import builtins
import gc
import os
import random
import sys
import traceback  # noqa: F401 - So does this.

import _bench
import aesio  # noqa: F401 - It needs a module of MicroPython's that is about to be hidden.
from _names import NAMES

_BUILT_IN = ("binascii", "gc", "micropython", "os", "random", "struct", "sys")
_real_import = __import__


class _Module:
    """One of MicroPython's own modules, without the names that CircuitPython's lacks."""

    def __init__(self, module_name):
        original = _real_import(module_name)
        for name in NAMES[module_name].split():
            setattr(self, name, getattr(original, name))


def _import(name, *arguments):
    module = _real_import(name, *arguments)
    if name not in NAMES and not hasattr(module, "__file__"):
        raise ImportError(f"no module named '{name}'")
    return module


def _counted_mem_alloc():
    _bench.tell(b"h")
    return gc.mem_alloc()


def _seeded_urandom(size):
    """The chip's random numbers set every backoff, so a test is repeatable only with a seed."""
    return bytes(random.getrandbits(8) for _ in range(size))


random.seed(int(os.getenv("BENCH_SEED")))
sys.modules.update({name: _Module(name) for name in _BUILT_IN})
sys.modules["gc"].mem_alloc = _counted_mem_alloc
sys.modules["os"].urandom = _seeded_urandom
builtins.__import__ = _import
try:
    execfile(sys.argv[1], {})  # noqa: F821 - MicroPython has it.
except _bench.ReloadException:
    _bench.ask(b"R")
