"""The gateway's end of the radio link. It does no I/O: the caller supplies a radio and a clock.

Start at `station`, which polls the radio and hands each packet to the sending node's `endpoint`. An
endpoint authenticates the packet (`sessions`), collects the frame (`reassembly`, or `sparse` if the
node sent only the changing digits) and returns a reply. `replies` sends that reply within the duty
cycle. The rest of the gateway sees only the types in `events`.

Six more modules implement the adaptive data rate. `path` tracks one node, with `estimate` for its
signal and `traffic` for the airtime that its frames need. `choice` picks the spreading factor from
those. `tuning` moves all nodes to it, and `lookout` plans the search for nodes that fall silent.
"""
