from pathlib import Path

import pytest

from p1relay.config.radio import read_radio
from p1relay.config.table import ConfigError, Table


def settings(**values):
    return read_radio(Table(Path("config.toml"), "[radio]", values)).settings


@pytest.mark.parametrize(
    ("values", "stated"),
    [({}, 7), ({"spreading_factor": 9}, 9), ({"spreading_factor": "Auto"}, "auto")],
)
def test_the_spreading_factor(values, stated):
    assert settings(**values).stated_spreading_factor == stated


@pytest.mark.parametrize("value", ["9", "fast", "", 9.5, True, 13])
def test_any_other_is_refused_with_the_choices(value):
    with pytest.raises(ConfigError, match=r'spreading_factor: .*"auto"'):
        settings(spreading_factor=value)
