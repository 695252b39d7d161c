"""Parses binary DLMS/COSEM messages, in which a meter pushes a list of values.

Start with `reader.ListReader`. `axdr` decodes the message into a tree. `lists` then pairs each
value with its OBIS code, taken either from the message (`layouts`) or from a table of known orders
(`positions`). `values` converts the pairs to fields, using the scale factors in `models` if the
meter sends none. `scale_checks` detects a wrong scale factor, and `splices` detects a frame that
was assembled from two messages.
"""
