from pathlib import Path

import pytest

from p1relay.config import ConfigError, parse_config

FILE = Path("/etc/p1relay/gateway.toml")
KEY = "5A0C9E71D3B84F26A1E07C55B9D2486F"
AUTH_KEY = "C47E12A9058DB36FE9417BD0263A5C8E"
LINK_KEY = "9B31F6E48A07D25C73E8A41B0F6D92C5"
CABLE = '[[meter]]\nname = "shed"\nserial = "/dev/ttyUSB0"\n'
NODE = f'[[meter]]\nname = "house"\nnode = 1\nlink_key = "{LINK_KEY}"\n'


def parse(text, file=FILE):
    return parse_config(text, file)


def refusal(text, file=FILE):
    """Returns the error message for an invalid configuration, without the leading file name."""
    with pytest.raises(ConfigError) as caught:
        parse(text, file)
    assert caught.value.exit_code == 2
    assert caught.value.message.startswith(f"{file}: ")
    return caught.value.message.removeprefix(f"{file}: ")
