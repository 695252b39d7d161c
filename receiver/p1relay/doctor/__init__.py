"""The diagnostic checks of the command `p1relay doctor`. Each result is a `check.Check`.

The modules `machine` and `store` check the configuration, the MQTT broker and the gateway's
database. `cable` and `radio` receive the meter's frames as the gateway would, and `evidence` turns
what was received into results. Start with `p1relay.cli.doctor`, which runs the checks in order.
"""
