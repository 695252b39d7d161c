"""Decides, once for each reading, when it was taken and how much was consumed.

Start with `judge`. A `Judge` takes a meter's readings and returns a `Judgement` for each. Home
Assistant, the history and the status page only present judgements. `timekeeper` dates the reading,
`totals` checks its registers for plausibility by the rules in `registers`, and `merged_lists` adds
the fields that a binary meter sends in other frames. docs/integrate/metering.md has the rules in
plain words.

A *register* is a cumulative counter, such as the imported kWh. Its *count* is the value that the
meter shows. Its *total* is the count plus an offset, which keeps the total continuous when the
meter is replaced or the register rolls over.

`replay` runs before all this, and rejects authenticated frames that were seen before. `liveness`
says when the next reading is overdue. Nothing in this package does I/O or reads a clock.
"""
