"""Which configuration a command reads."""

from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from p1relay.cli.parameters import DEFAULT_CONFIG, config_flag, config_option


@click.command()
@config_option("The configuration.")
def command(path):
    click.echo(f"{path}|{config_flag(path)}")


@pytest.mark.parametrize(
    ("arguments", "variable", "chosen", "flag"),
    [
        ([], None, "/etc/p1relay/config.toml", ""),
        ([], str(DEFAULT_CONFIG), "/etc/p1relay/config.toml", ""),
        ([], "a.toml", "a.toml", " --config a.toml"),
        (["--config", "my b.toml"], "a.toml", "my b.toml", " --config 'my b.toml'"),
        (["--config", DEFAULT_CONFIG], "a.toml", DEFAULT_CONFIG, f" --config {DEFAULT_CONFIG}"),
    ],
)
def test_the_flag_beats_the_variable_which_beats_the_default(arguments, variable, chosen, flag):
    result = CliRunner().invoke(command, [*map(str, arguments)], env={"P1RELAY_CONFIG": variable})
    assert result.output == f"{Path(chosen)}|{flag}\n"


def test_the_help_names_the_default():
    assert "/etc/p1relay/config.toml" in CliRunner().invoke(command, ["--help"]).output
