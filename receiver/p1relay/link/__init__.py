"""The gateway's end of the radio link. It does no I/O itself: the caller supplies radio and clock.

Start at `station`, which polls the radio and hands each packet to the sending node's `endpoint`. An
endpoint authenticates the packet (`sessions`), collects the frame (`reassembly`, or `sparse` for a
predicted frame) and returns a reply, which `replies` sends within the duty cycle. The rest of the
gateway sees only `events`.

Four more modules implement the adaptive data rate, where "rate" means spreading factor. `path`
tracks one node, with an `estimate` of its signal and of its `delivery` at each rate. `choice` picks
the rate from those estimates. `tuning` moves all nodes to it and searches for missing nodes.
"""
