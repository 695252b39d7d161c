"""Extracts the plaintext message from a frame as it came off the wire.

Start with `envelope.open_frame`. It calls `wrapping` to remove any HDLC or M-Bus link layer, and
then decrypts and authenticates the DLMS message inside. The `keys` module holds the meter's keys,
and parses a key from the text that a user types.
"""
