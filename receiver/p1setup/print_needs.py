"""A script for the installed program's Python, which prints a configuration's `Needs` as JSON."""

import json
import sys
from pathlib import Path

from p1relay.config import MqttConfig, RadioConfig, load_config

config = load_config(Path(sys.argv[1]))
mqtt, radio = config.mqtt, config.radio
has_node = any(meter.node for meter in config.meters)
is_local = mqtt.host in ("localhost", "127.0.0.1", "::1")
needs = {
    "state_dir": str(config.state_dir),
    "has_node": has_node,
    # With another chip-select pin, the user has wired a radio, and knows best how to set SPI up.
    "uses_bonnet": has_node and not radio.serial and radio.cs_pin == RadioConfig.cs_pin,
    "has_local_broker": is_local and mqtt.port == MqttConfig.port and not mqtt.tls,
    "login": [mqtt.username, mqtt.password],
}
print(json.dumps(needs))
