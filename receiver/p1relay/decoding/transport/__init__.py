"""Extracts the plaintext message from a frame as it came off the wire.

Start with `envelope.open_frame`. It calls `wrapping` to remove any HDLC or M-Bus link layer, and
then decrypts and authenticates the DLMS envelope. `keys` holds the meter's keys, and parses them
from what a user types.
"""
