"""From the bytes on the wire to the clear message: link layers, the DLMS envelope and keys."""
