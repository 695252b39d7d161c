"""The gateway's end of the radio link. It does no I/O of its own, and is given its radio and clock.

Start at `station`, which polls the radio and hands each packet to that node's `endpoint`. An
endpoint authenticates the packet (`sessions`), collects the frame (`reassembly`, or `sparse` for a
predicted one) and returns a reply, which `replies` sends within the duty cycle. The rest of the
gateway sees only `events`.

The adaptive data rate is separate from all that. `path` follows one node, with an `estimate` of its
signal and of its `delivery` at each spreading factor. `choice` picks the rate from those, and
`tuning` moves everyone there and looks for missing nodes.
"""
