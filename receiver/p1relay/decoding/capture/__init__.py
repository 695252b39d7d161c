"""Recovers the bytes that a meter sent from a saved or pasted capture.

A capture may be hex, a quoted string, a log with timestamps, or several of these nested. The format
is not detected but searched for. `logs`, `strings` and `numbers` each propose steps that would undo
one such transformation. `search` combines the steps into sequences, called recipes, and picks the
recipe whose output has the most frames with a valid CRC or tag. To support a new format, add a
proposal to one of those three modules. Start with `frames.read_capture`.
"""
