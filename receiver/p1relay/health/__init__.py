"""Tracks the gateway's state, finds what is wrong, and says what the user can do about it.

Start with `faults`, which lists every known fault and its remedy. The running gateway records
events in `overview`. From those, `diagnosis` works out the current faults for the log, the status
page and the health check.
"""
