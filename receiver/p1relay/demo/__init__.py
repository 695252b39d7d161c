"""The `p1relay demo` command: the real gateway service, fed by a simulated meter and radios.

Start with `run`, which connects the parts and advances the simulation. `embedded_broker` provides
an MQTT broker if the user names none, and `subscriber` receives the readings for display.
"""
