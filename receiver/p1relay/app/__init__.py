"""Runs the gateway as a Home Assistant app (formerly called an add-on).

`folder` writes the folder from which Home Assistant's Supervisor builds the app. When the app
starts, `form` turns the options that the user entered into a Config, and `supervisor` asks for the
MQTT broker's address and login. Start with `start` in `p1relay.cli.app`, which calls both.
"""
