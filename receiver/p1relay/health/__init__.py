"""Tracks the gateway's state, finds what is wrong, and says what the user can do about it.

The service records events in an `overview.Overview`. `diagnosis` examines a snapshot of that
record, and lists the current faults for the log, the status page and the health check. Start with
`faults`, the catalogue from which `diagnosis` and the `p1relay doctor` command take each fault's
remedy.
"""
