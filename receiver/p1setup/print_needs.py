"""A script for the installed program's Python, which prints a configuration's `Needs` as JSON."""

import json
import sys
from contextlib import suppress
from pathlib import Path

from p1relay.config import ConfigError, MqttConfig, RadioConfig, parse_config, read_config_text
from p1relay.config.loading import state_dir_in

path = Path(sys.argv[1])
text = read_config_text(path)
needs: dict[str, object] = {"state_dir": str(state_dir_in(text, path))}
# Only the service may be able to read the rest, since systemd can hand it secrets. The store must
# be found all the same, or an upgrade would go ahead without a copy of it.
with suppress(ConfigError):
    config = parse_config(text, path)
    mqtt, radio = config.mqtt, config.radio
    has_node = any(meter.node for meter in config.meters)
    is_local = mqtt.host in ("localhost", "127.0.0.1", "::1")
    needs |= {
        "has_node": has_node,
        # With another chip-select pin, the user has wired a radio, and knows how to set SPI up.
        "uses_bonnet": has_node and not radio.serial and radio.cs_pin == RadioConfig.cs_pin,
        "has_local_broker": is_local and mqtt.port == MqttConfig.port and not mqtt.tls,
    }
    if mqtt.username and mqtt.password:
        needs["login"] = [mqtt.username, mqtt.password]
print(json.dumps(needs))
