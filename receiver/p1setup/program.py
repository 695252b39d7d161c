"""Keeps each build of the program in a virtual environment of its own.

/opt/p1relay is a link to the build in use. A new build is therefore made while the old one runs,
and one rename switches between the two. The manuals up to 0.3 made /opt/p1relay itself the virtual
environment. Such a folder is moved among the builds, and goes on working through the link.
"""

import os
import shutil
import sys
import tempfile
import tomllib
from contextlib import suppress
from pathlib import Path

from p1setup import files
from p1setup.commands import SetupError, run
from p1setup.places import CLONE

_IN_A_VIRTUAL_ENVIRONMENT = {"bin", "include", "lib", "lib64", "share", "pyvenv.cfg", ".gitignore"}


def version_of_clone() -> str:
    return str(tomllib.loads((CLONE / "pyproject.toml").read_text())["project"]["version"])


class Program:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.command = path / "bin/p1relay"
        self._builds = path.with_name(f"{path.name}-builds")

    @property
    def version(self) -> str | None:
        """The installed version. Its Python need not work, as after an upgrade of Debian."""
        records = self.path.glob("lib/python*/site-packages/p1relay-*.dist-info")
        return next((record.stem.removeprefix("p1relay-") for record in records), None)

    def check_replaceable(self) -> None:
        """Raises SetupError if replacing the program would delete files of the user's."""
        if not self.path.exists():
            return
        if foreign := sorted(
            {each.name for each in self.path.iterdir()} - _IN_A_VIRTUAL_ENVIRONMENT
        ):
            raise SetupError(
                f"{self.path} is the program's own folder, but it also holds {', '.join(foreign)}; "
                "move that elsewhere, and try again"
            )

    def new_folder(self) -> Path:
        self._builds.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=f"{version_of_clone()}-", dir=self._builds))
        folder.chmod(0o755)
        return folder

    def in_use(self) -> Path | None:
        """The build in use. One that an earlier manual made is first moved among the builds."""
        if self.path.is_dir() and not self.path.is_symlink():
            self._builds.mkdir(exist_ok=True)
            moved = Path(tempfile.mkdtemp(prefix=f"{self.version}-", dir=self._builds))
            self.path.replace(moved)
            self.path.symlink_to(moved)
        return self.path.resolve() if self.path.exists() else None

    def use(self, build: Path | None) -> None:
        if build:
            files.link(self.path, build)
        else:
            self.path.unlink(missing_ok=True)

    def remove_unused(self) -> None:
        for build in self._builds.glob("*"):
            if build.resolve() != Path(os.path.realpath(self.path)):
                shutil.rmtree(build)
        with suppress(OSError):
            self._builds.rmdir()

    def remove(self) -> None:
        self.in_use()
        self.use(None)
        self.remove_unused()


def build_in(folder: Path) -> None:
    """Installs the clone in an empty folder, with the tested version of each dependency."""
    run(sys.executable, "-m", "venv", folder)
    pip = (folder / "bin/pip", "install", "--quiet", "--no-cache-dir")
    run(*pip, "--constraint", CLONE / "constraints.txt", f"{CLONE}[pi]")
    # This imports the whole gateway.
    run(folder / "bin/p1relay", "gateway", "--help")
