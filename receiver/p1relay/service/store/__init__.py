"""What must outlive the process: unsent readings, frame counters, named values and history.

Every change is made in memory (`cache`) and then written to one SQLite file (`database`, `disk`),
so a full or damaged disk stops nothing. `writer` is the state machine that decides what can be
written. `repair` rebuilds a damaged file on a thread of its own, from the rows that `pages` finds
in it. Start with `store`, which is all that the rest of the gateway uses.
"""
