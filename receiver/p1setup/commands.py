"""Runs other programs."""

import shlex
import subprocess
from collections.abc import Mapping
from os import environ
from pathlib import Path


class SetupError(Exception):
    """A step has failed. The error's message says why, and what to do."""


def run(*command: str | Path, typed: str = "", variables: Mapping[str, str] | None = None) -> str:
    """Returns the command's output, which the user sees only if it fails. Raises SetupError."""
    result = subprocess.run(
        command,
        input=typed,
        env={**environ, **(variables or {})},
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    if result.returncode:
        output = (result.stdout + result.stderr).strip()
        raise SetupError(f"`{shlex.join(map(str, command))}` failed:\n{output}")
    return result.stdout


def run_on_terminal(*command: str | Path, variables: Mapping[str, str] | None = None) -> bool:
    """Lets the command talk to the user, and returns whether it succeeded."""
    return subprocess.call(command, env={**environ, **(variables or {})}) == 0
