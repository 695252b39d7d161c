"""Everything between an accepted reading and the broker. Start at `publisher`.

The publisher's thread owns the `connection`. It sends the stored readings from the `outbox`, and
the newest payload of each `retained` topic. The intake's thread fills those topics through
`meter_topics` and `home_assistant`.
"""
