"""Runs the gateway as a Home Assistant app (formerly called an add-on).

Home Assistant's Supervisor builds the app from a folder, which the module `folder` writes. When the
app starts, `form` turns the user's entries on the app's settings page into a Config, and
`supervisor` asks the Supervisor for the MQTT broker's address and login. Start reading at the
function `start` in `p1relay.cli.app`, which calls those two modules.
"""
