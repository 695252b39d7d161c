"""`p1relay topics`: manages what the gateway leaves on the MQTT broker."""

from pathlib import Path

import click

from p1relay.cli.parameters import config_option
from p1relay.config import load_config
from p1relay.service.topic_clearing import ClearingError, clear_topics


@click.group()
def command() -> None:
    """Manage the retained topics on the broker."""


@command.command()
@config_option("The gateway's configuration.")
def clear(path: Path) -> None:
    """Take the meters out of Home Assistant, and clear every retained topic.

    Stop the gateway first. It publishes the topics again when it next starts.
    """
    try:
        clear_topics(load_config(path))
    except ClearingError as error:
        raise click.ClickException(str(error)) from None
    click.echo("Cleared the retained topics, which takes the meters out of Home Assistant.")
