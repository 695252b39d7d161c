"""Prints informational notes to standard error, and words the commands that they suggest."""

import os

import click


def note(message: str) -> None:
    click.echo(f"Note: {message}", err=True)


def wants_next_steps() -> bool:
    """`make install` sets this variable, because it takes or prints the next steps itself."""
    return not os.environ.get("P1RELAY_INSTALLING")


def suggested(arguments: str) -> str:
    """Returns a command for the user to type. It has sudo if the present command needed that."""
    return f"{'sudo ' if 'SUDO_UID' in os.environ else ''}p1relay {arguments}"
