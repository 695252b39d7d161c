"""Stores the value of each meter register for every quarter hour, and computes usage from them.

Start with `recorder`. It takes the values that `metering` has accepted, and encodes each day's
values as one compressed `block`. The status page reads the blocks through an `archive`, to draw
charts (`usage`, within the bounds that `stretch` gives) or to export CSV (`spreadsheet`). Nothing
in this package does I/O of its own, or reads a clock. Times are whole seconds since 1970.
"""
