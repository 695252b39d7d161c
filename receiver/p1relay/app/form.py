"""Builds a Config from what the user entered on the app's settings page in Home Assistant.

The fields on that page have the same names as the settings in a configuration file. One extra
field, `reset_counter`, asks for a reset of a meter's replay protection. The module `resets` handles
that field.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from p1relay.config import Config, ConfigError, config_from
from p1relay.config.legal import FULL_POWER_DBM, allows_full_power
from p1relay.config.table import why
from p1relay.config.text_file import read_text
from p1relay.installer.config_text import HOME_ASSISTANT_INTERVAL_S
from p1relay.installer.host_zone import host_zone

_FORM = Path("the app's configuration")  # error messages show this in place of a file name
_RESET_FIELD = "reset_counter"


def app_config(data: Path, status: Mapping[str, Any], mqtt: Mapping[str, Any]) -> Config:
    """Builds the Config from the settings that the user entered in Home Assistant.

    Home Assistant saves those settings as options.json in the folder `data`. Raises ConfigError.
    """
    meters, radio = _read_answers(data)
    if not meters:
        raise ConfigError(_FORM, "meters", "there is none; add one on the Configuration tab")
    for meter in meters:
        meter.pop(_RESET_FIELD, None)
        if "tcp_port" in meter and "host" in status:
            # Nothing else runs on the container's loopback address, so listen where the page does.
            meter["tcp_host"] = status["host"]
        if "node" in meter and "serial" in meter:
            advice = "for a P1 cable, delete the lines node and link_key under Edit in YAML"
            raise ConfigError(_FORM, f"node of {meter.get('name')!r}", advice)
        if "node" in meter and "link_key" not in meter:
            advice = (
                "copy it from the file that `p1relay init` wrote for the node; "
                "for a P1 cable, delete the line node under Edit in YAML, and set serial"
            )
            raise ConfigError(_FORM, f"link_key of {meter.get('name')!r}", advice)
    factor = radio.get("spreading_factor")
    # Home Assistant saves the choice from a drop-down list as a string, even if it is a number.
    if isinstance(factor, str) and factor.isdecimal():
        radio["spreading_factor"] = int(factor)
    zone = host_zone()  # Home Assistant passes its own time zone to the app's container
    document = {
        "state_dir": str(data.absolute() / "state"),
        "timezone": zone and zone.key,
        # With a fixed client id, the broker drops the app's old connection after a restart.
        "mqtt": {"client_id": "p1relay-app", **mqtt},
        "home_assistant": {"interval": HOME_ASSISTANT_INTERVAL_S},
        "radio": radio,
        "status": dict(status),
        "meter": meters,
    }
    config = config_from(_filled_in(document), _FORM)
    # Replies must be as strong as the packets of a node that `init` has configured. A fixed default
    # in config.yaml would not do, since it would be illegal on other frequencies.
    if "power_dbm" not in radio and allows_full_power(config.radio.settings):
        radio["power_dbm"] = FULL_POWER_DBM
        return config_from(_filled_in(document), _FORM)
    return config


def reset_numbers(data: Path) -> dict[str, object]:
    """Returns the `reset_counter` setting of each meter that has one, keyed by the meter's name.

    Call `app_config` first, because this function does not validate the settings.
    """
    meters, _ = _read_answers(data)
    return {each["name"].strip(): each[_RESET_FIELD] for each in meters if _RESET_FIELD in each}


def _read_answers(data: Path) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    path = data / "options.json"
    try:
        answers = json.loads(read_text(path))
        meters = [_filled_in(meter) for meter in answers.get("meters", [])]
        return meters, _filled_in(answers.get("radio", {}))
    except (OSError, ValueError) as error:
        raise ConfigError(path, None, f"cannot read it: {why(error)}") from None
    except (AttributeError, TypeError):
        advice = "it has an unexpected format; save the app's configuration again"
        raise ConfigError(path, None, advice) from None


def _filled_in(answers: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in answers.items() if value not in (None, "")}
