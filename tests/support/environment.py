"""What the tests need from the machine, and what happens when it is missing."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from p1relay.cli.main import main

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
P1RELAY = [sys.executable, "-m", "p1relay"]


def shared(relative):
    """A path among the public captures that may lie beside the checkout; skips without them."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"../shared/{relative} is not beside the checkout")
    return path


def find_program(name):
    search = [str(Path(sys.executable).parent), os.environ.get("PATH", ""), "/usr/sbin"]
    return shutil.which(name, path=os.pathsep.join(search))


def program(name):
    """The path of a program. Without it a test skips, except in CI, where it fails."""
    path = find_program(name)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def run_p1relay(*arguments, **options):
    """Run the command line as a user would."""
    options = {"capture_output": True, "text": True, "timeout": 120, "check": False, **options}
    return subprocess.run([*P1RELAY, *map(str, arguments)], **options)


def call_p1relay(*arguments, check=False):
    """Like `run_p1relay`, but in this process, which saves the start of an interpreter.

    It suits a command that needs no signal, terminal or environment of its own.
    """
    arguments = list(map(str, arguments))
    result = CliRunner().invoke(main, arguments, catch_exceptions=False, prog_name="p1relay")
    assert not (check and result.exit_code), result.output
    return subprocess.CompletedProcess(arguments, result.exit_code, result.stdout, result.stderr)
