"""Persistent state: unsent readings, frame counters, named values (a key-value table) and history.

Every change is made in memory (`cache`) and then written to one SQLite file (`database`, `disk`),
so the gateway keeps running on a full or damaged disk. `writer` is the state machine that decides
what can be written. `repair` rebuilds a damaged file on a thread of its own, from the rows that
`pages` finds in the file. Start with `store`, the interface that the running gateway uses.
"""
