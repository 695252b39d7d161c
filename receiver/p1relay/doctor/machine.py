"""Read-only checks of the configuration file and the MQTT broker."""

import stat
from collections.abc import Iterator
from pathlib import Path

from p1relay.config import Config
from p1relay.doctor.check import Check, Verdict
from p1relay.service.mqtt.advice import broker
from p1relay.service.mqtt.check import BrokerError, check_broker


def check_file(path: Path, config: Config) -> Iterator[Check]:
    names = ", ".join(meter.name for meter in config.meters)
    yield Check(Verdict.OK, "configuration", f"{path} is valid; meters: {names}")
    has_keys = any(meter.keys.key or meter.link_key for meter in config.meters)
    if path.stat().st_mode & stat.S_IROTH and (has_keys or config.mqtt.password):
        yield Check(Verdict.WARN, "configuration", f"anyone can read it; run `chmod 600 {path}`")


def check_mqtt(config: Config) -> Iterator[Check]:
    try:
        result = check_broker(config)
    except BrokerError as error:
        yield Check(Verdict.FAIL, "broker", str(error))
        return
    doubt = "" if result.is_publishing_confirmed else ", as far as MQTT 3.1.1 can tell"
    yield Check(Verdict.OK, "broker", f"{broker(config.mqtt)} takes our messages{doubt}")
    if result.discovery_refusal:
        yield Check(Verdict.WARN, "Home Assistant", result.discovery_refusal)
