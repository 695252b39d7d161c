"""Prints remarks that are neither a result nor an error to standard error."""

import click


def note(message: str) -> None:
    click.echo(f"Note: {message}", err=True)
