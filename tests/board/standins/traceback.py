"""MicroPython keeps CircuitPython's `traceback.print_exception` in `sys`."""

from sys import print_exception  # noqa: F401
