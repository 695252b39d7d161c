"""Keeps unsent readings, frame counters, history and a small key-value table on disk.

Every change is made in memory (`cache`) and then written to one SQLite file (`database`, `disk`),
so the gateway keeps running on a full or damaged disk. `writer` is the state machine that decides
what can be written. `repair` rebuilds a damaged file in a background thread, from the rows that
`pages` can still find. Start with `store`, the interface that the running gateway uses.
"""
