"""The stand-ins' wire to the hardware models, which run in the test's own process.

A request is an operation, a length and data. Every reply also brings the ticks, and how many bytes
wait in the UART and on the console. The console itself is the interpreter's own input and output.
"""

import gc
import os
import struct

ticks = 0
uart_waiting = 0
console_waiting = 0
_wire = open(int(os.getenv("BENCH_WIRE")), "r+b")  # noqa: SIM115
_outbox = bytearray(1024)  # fixed, so that the stand-ins add nothing to the heap's growth
_queued = 0
_claimed_pins = set()


class ReloadException(BaseException):
    """What `supervisor.reload` ends a program with."""


def tell(operation, data=b""):
    global _queued
    message = operation + struct.pack(">H", len(data)) + bytes(data)
    if _queued + len(message) > len(_outbox):
        _flush()
    _outbox[_queued : _queued + len(message)] = message
    _queued += len(message)


def ask(operation, number=0):
    global ticks, uart_waiting, console_waiting
    tell(operation, struct.pack(">I", number))
    _flush()
    ticks, uart_waiting, console_waiting, length = struct.unpack(">IHHH", _wire.read(10))
    return _wire.read(length) if length else b""


def claim(pin):
    if pin in _claimed_pins:
        raise ValueError(f"{pin} in use")
    _claimed_pins.add(pin)


def report_heap():
    gc.collect()
    tell(b"m", str(gc.mem_alloc()).encode())


def _flush():
    global _queued
    _wire.write(memoryview(_outbox)[:_queued])
    _queued = 0


ask(b"z")
