"""Runs a test where it can mount a file system that is really small."""

import functools
import os
import subprocess
import sys

import pytest

from tests.support.environment import ROOT, find_program

_IS_INSIDE = "P1RELAY_TEST_HAS_OWN_MOUNTS"
_UNSHARE = ["unshare", "--map-root-user", "--mount"]


def with_own_mounts(test):
    """The test runs again in a mount namespace of its own, whose mounts end with it."""

    @functools.wraps(test)
    def run(**fixtures):
        if os.environ.get(_IS_INSIDE):
            return test(**fixtures)
        trial = [*_UNSHARE, "mount", "-t", "tmpfs", "tmpfs", fixtures["tmp_path"]]
        if not find_program("unshare") or subprocess.run(trial, capture_output=True).returncode:
            pytest.skip("this user cannot mount a file system in a namespace")
        name = os.environ["PYTEST_CURRENT_TEST"].removesuffix(" (call)")
        options = ["-qs", "-p", "no:cacheprovider", f"--basetemp={fixtures['tmp_path'] / 'inside'}"]
        inside = subprocess.run(
            [*_UNSHARE, sys.executable, "-m", "pytest", *options, name],
            env=os.environ | {_IS_INSIDE: "1"},
            cwd=ROOT,
            capture_output=True,
            text=True,
        )
        print(inside.stdout, inside.stderr)
        assert inside.returncode == 0, "it failed in the namespace; see its output"
        if "1 passed" not in inside.stdout:
            pytest.skip(inside.stdout)
        return None

    return run


def mount(folder, size):
    folder.mkdir(exist_ok=True)
    subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", folder], check=True)


def take_the_rest(folder):
    """Fills the disk as another program would, and returns the file that fills it."""
    hog = folder / "hog"
    with hog.open("ab", buffering=0) as file, pytest.raises(OSError, match="No space"):  # noqa: PT012
        while True:
            file.write(bytes(4096))
    return hog
