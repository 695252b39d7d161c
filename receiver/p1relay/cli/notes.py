"""Prints informational notes to standard error, apart from a command's results."""

import click


def note(message: str) -> None:
    click.echo(f"Note: {message}", err=True)
