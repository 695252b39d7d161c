"""Publishes readings to the MQTT broker. Start with `publisher`.

The publisher's thread owns the `connection`. It sends the stored readings from the `outbox`, and
the newest payload of each `retained` topic. The intake's thread sets those payloads through
`meter_topics` and `home_assistant`. An *announcement* is a meter's MQTT discovery message for Home
Assistant, which `discovery` builds.
"""
