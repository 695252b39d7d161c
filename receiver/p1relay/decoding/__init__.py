"""Turns the bytes of a meter's frame into a reading.

Start with `reader.MeterReader`. It uses `transport` to remove the link layer and decrypt the frame.
The plaintext is either a text telegram, which `telegram` parses, or a binary DLMS message, which
`cosem` parses. Both produce the fields that `reading` defines. A frame that cannot be trusted
raises `rejection.RejectedError`.

`pipeline.decode` does the same for a whole saved file, whose frames `capture` extracts.
"""
