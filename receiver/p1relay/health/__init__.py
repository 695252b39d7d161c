"""The gateway's state, what is wrong with it, and what the user can do.

The service records events in an `overview.Overview`. `diagnosis` turns a snapshot of that state
into findings for the log, the status page and the health check. Start with `faults`, the catalogue
from which `diagnosis` and `doctor` take each fault's remedy.
"""
