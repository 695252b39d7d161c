"""Serves a meter's telegrams over TCP, for programs that expect to read a P1 port.

Start with `server`, which sends each telegram to every connected client. `dsmr5` rewrites any
meter's reading as a DSMR 5 telegram, for clients that understand only that format.
"""
