"""The registers of each quarter hour, for years: what is kept, and the sums that follow from it.

Start at `recorder`, which files the counts that `metering` has accepted as entries, and encodes
each day of them as a `block`. The page reads them back through an `archive`, as the bars of `usage`
or as a `spreadsheet`. Nothing here judges a count or a clock, does I/O of its own, or reads a
clock. Times are whole seconds since 1970.
"""
