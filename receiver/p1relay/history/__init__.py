"""Keeps each register's count for every quarter hour, and computes usage from those counts.

Start with `recorder`, which turns the counts that `metering` has accepted into entries, and encodes
each day of entries as a `block`. The status page reads them back through an `archive`, for the
charts (`usage`) or as CSV (`spreadsheet`). Nothing here judges a count or a clock, does I/O of its
own, or reads a clock. Times are whole seconds since 1970.
"""
