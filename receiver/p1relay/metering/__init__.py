"""Decides, once for each reading, when it was taken and how much was consumed.

Start with `judge`. A `Judge` takes a meter's readings and returns a `Judgement` for each, which
holds the reading's date and its plausible register values. Home Assistant, the history and the
status page present these results without checking them again. `timekeeper` dates the reading, and
`totals` checks the reading's registers by the rules in `registers`. Some meters spread their fields
over several frames, and `merged_lists` combines those frames. docs/integrate/metering.md has a
summary for users.

A *register* is a cumulative counter, such as the imported kWh. Its *count* is the value that the
meter shows. Its *total* is the count plus an offset, which keeps the total continuous when the
meter is replaced or the register rolls over.

`replay` runs before any of these steps, and rejects authenticated frames that were seen before.
`cadence` says when something is overdue. Nothing in this package does I/O or reads a clock.
"""
