"""Checks on the gateway itself. None changes anything."""

import os
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path

from p1relay.config import Config
from p1relay.doctor.check import Check, Verdict
from p1relay.service.mqtt.advice import broker
from p1relay.service.mqtt.check import BrokerError, check_broker

_LITTLE_SPACE_MB = 500


def check_file(path: Path, config: Config) -> Iterator[Check]:
    names = ", ".join(meter.name for meter in config.meters)
    yield Check(Verdict.OK, "configuration", f"{path} is valid; meters: {names}")
    has_keys = any(meter.keys.key or meter.link_key for meter in config.meters)
    if path.stat().st_mode & stat.S_IROTH and (has_keys or config.mqtt.password):
        yield Check(Verdict.WARN, "configuration", f"anyone can read it; run `chmod 600 {path}`")


def check_state_dir(folder: Path) -> Check:
    existing = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        advice = "make it a folder that the gateway's user owns, or change state_dir"
        return Check(Verdict.FAIL, "state folder", f"this user cannot write {folder}; {advice}")
    free_mb = shutil.disk_usage(existing).free // 1_000_000
    message = f"{folder} can be written, with {free_mb:,} MB free"
    if free_mb < _LITTLE_SPACE_MB:
        return Check(Verdict.WARN, "state folder", f"{message}; free some for a long outage")
    return Check(Verdict.OK, "state folder", message)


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
