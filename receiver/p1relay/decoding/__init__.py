"""Turns the bytes of a meter's frame into a reading.

Start with `reader.MeterReader`, which uses `transport` to remove the link layer and decrypt the
frame. The plaintext is either a text telegram, which `telegram` parses, or a binary DLMS message,
which `cosem` parses. Both parsers produce the fields that the `reading` package defines. A frame
that cannot be trusted raises `rejection.RejectedError`.

`pipeline.decode` decodes a whole file of recorded frames, and uses `capture` to find the frames in
that file.
"""
