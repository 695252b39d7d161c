"""Publishes readings to the MQTT broker. Start with `publisher`.

The publisher's thread owns the `connection`. That thread sends the stored readings (`outbox`), and
the newest payload of each retained topic (`retained`). The thread that decodes frames sets those
payloads through `meter_topics` and `home_assistant`. In this package, an *announcement* is a
meter's MQTT discovery message for Home Assistant, which `discovery` builds.
"""
