"""The releases that the compatibility promises were made for, taken from git history."""

import io
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path

from tests.support.environment import ROOT, run_p1relay

COMMIT = "95a4904"  # of the first release, which the benchmarks compare with
_COMMITS = {"0.1": COMMIT, "0.2": "46bf582", "0.3": "9d19fec"}
_SOURCE_FOLDERS = ("common", "sender", "receiver", "hardware")


class NoHistoryError(Exception):
    pass


class Version:
    """Runs one version of the project in processes of its own. Without `root`, today's."""

    def __init__(self, root=ROOT, name="today"):
        self.root, self.name = root, name
        path = os.pathsep.join(str(root / folder) for folder in _SOURCE_FOLDERS)
        self.environment = os.environ | {"PYTHONPATH": path}

    def run(self, *arguments, **options):
        return run_p1relay(*arguments, env=self.environment, **options)

    def describe(self, *arguments):
        """What describe.py finds in this version."""
        command = [sys.executable, Path(__file__).with_name("describe.py"), *arguments]
        result = subprocess.run(command, env=self.environment, stdout=subprocess.PIPE, check=True)
        package, description = json.loads(result.stdout)
        assert Path(package).is_relative_to(self.root)
        return description


def unpack_release(folder, name="0.1"):
    """Raises NoHistoryError."""
    command = ["git", "-c", f"safe.directory={ROOT}", "-C", ROOT, "archive", _COMMITS[name]]
    try:
        archive = subprocess.run([*command, *_SOURCE_FOLDERS], capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        raise NoHistoryError(f"release {name} needs git and the project's history") from None
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        for member in filter(tarfile.TarInfo.isfile, files):
            path = folder / member.name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(files.extractfile(member).read())
    return Version(folder, name)


def missing_from(new, old, path=""):
    """The paths of what `old` has, and `new` lacks or has changed. `new` may have more."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [] if new == old else [f"{path}: {old!r} became {new!r}"]
    return [
        difference
        for name, value in old.items()
        for difference in (
            missing_from(new[name], value, f"{path}/{name}") if name in new else [f"{path}/{name}"]
        )
    ]
