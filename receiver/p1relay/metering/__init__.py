"""Decides, once for each reading, what it means: its time, and what was consumed.

Start at `judge`. A `Judge` takes a meter's readings and gives a `Judgement` for each, which is
stored with the reading. Home Assistant, history and the status page only present judgements.
`timekeeper` dates the reading, `totals` follows its registers by the rules in `registers`, and
`merged_lists` fills in what a binary meter sends in its other lists. docs/integrate/metering.md has
the rules in plain words.

`replay` comes before all this, because it may learn only from authenticated frames. `liveness`
says when the next reading is overdue. Nothing in this package does I/O or reads a clock.
"""
