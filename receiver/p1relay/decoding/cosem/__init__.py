"""Parses binary DLMS/COSEM messages, in which a meter sends a list of values.

Start with `reader.ListReader`. `axdr` decodes the message into a tree. `lists` then pairs each
value with its OBIS code. The codes come from the message itself (see `layouts`), or from a table of
the orders in which known meters send their values (see `positions`). `values` converts the pairs to
fields, using the scale factors in `models` if the meter sends none. `scale_checks` detects a wrong
scale factor, `splices` detects a frame that mixes parts of two messages, and `stated_totals`
decides which totals may be derived.
"""
