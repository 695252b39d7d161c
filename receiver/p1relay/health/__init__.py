"""The gateway's state, what is wrong with it, and what the user can do.

The service tells an `overview.Overview` what happens. `diagnosis` turns a snapshot of that into
findings for the log, the status page and the health check. Start with `faults`, the catalogue from
which these and `doctor` take each fault's remedy.
"""
