"""Recovers the bytes that a meter sent from a capture: a saved or pasted record of its frames.

A capture may be hex, a quoted string, a log with timestamps, or several of these nested. We find
the format by trial. The modules `logs`, `strings` and `numbers` each propose decoding steps, such
as "strip this log prefix" or "decode hex". `search` combines the steps into sequences, called
recipes. It picks the recipe whose output has the most frames with a valid CRC or authentication
tag.

Start with `frames.read_capture`. To support a new format, add a step to the `propose` function of
one of the three modules.
"""
