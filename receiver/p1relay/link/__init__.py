"""The gateway's end of the radio link. It does no I/O: the caller supplies a radio and a clock.

Start at `station`, which polls the radio and hands each packet to the sending node's `endpoint`. An
endpoint authenticates the packet (`sessions`), collects the frame (`reassembly`, or `sparse` if the
node sent only the changing digits) and returns a reply. `replies` sends that reply within the duty
cycle. The rest of the gateway sees only the types in `events`.

Five more modules implement the adaptive data rate. `path` tracks one node. For each spreading
factor, `estimate` predicts that node's packet loss, and `delivery` predicts the share of its frames
that would arrive. `choice` picks the spreading factor from those predictions. `tuning` moves all
nodes to it, and searches for nodes that have fallen silent.
"""
