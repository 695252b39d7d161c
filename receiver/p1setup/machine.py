"""What the gateway needs from the operating system: packages, and a user with its folders."""

import grp
import pwd
import shutil
import sys
from collections.abc import Iterable

from p1setup.commands import SetupError, run
from p1setup.dialogue import say
from p1setup.places import CONFIG, STATE_DIR, USER

_PACKAGES = ("python3-venv", "mosquitto-clients")
# On a 32-bit system, pip must compile some dependencies.
_COMPILER = ("python3-dev", "gcc", "libffi-dev")
# These give access to the bonnet and to serial ports. Plain Debian has only the last.
_GROUPS = ("spi", "gpio", "dialout")


def missing_packages() -> list[str]:
    is_64_bit = sys.maxsize > 1 << 32
    wanted = _PACKAGES if is_64_bit else _PACKAGES + _COMPILER
    return [package for package in wanted if not has_package(package)]


def has_package(name: str) -> bool:
    try:
        return run("dpkg-query", "--show", "--showformat=${db:Status-Status}", name) == "installed"
    except SetupError:
        return False


def install_packages(names: Iterable[str]) -> None:
    if not (names := list(names)):
        return
    say(f"Installing {', '.join(names)}.")
    try:
        run("apt-get", "update")
    except SetupError as error:
        # One dead third-party repository fails the update, and yet the packages may be found.
        say(f"Warning: {error}")
    # A new machine often installs its own updates just now, so wait for apt's lock.
    options = ("--yes", "--no-install-recommends", "--option", "DPkg::Lock::Timeout=600")
    run("apt-get", "install", *options, *names, variables={"DEBIAN_FRONTEND": "noninteractive"})


def has_user() -> bool:
    try:
        pwd.getpwnam(USER)
    except KeyError:
        return False
    return True


def missing_groups() -> list[str]:
    """The groups for devices that this machine has, and that the gateway's user is not in."""
    groups = (group for group in grp.getgrall() if group.gr_name in _GROUPS)
    return [group.gr_name for group in groups if USER not in group.gr_mem]


def set_up_user() -> None:
    if not has_user():
        home = ("--home-dir", STATE_DIR, "--no-create-home")
        run("useradd", "--system", "--user-group", *home, "--shell", "/usr/sbin/nologin", USER)
    if groups := missing_groups():
        run("usermod", "--append", "--groups", ",".join(groups), USER)
    for folder in (CONFIG.parent, STATE_DIR):
        if not folder.exists():
            folder.mkdir(0o700)
            shutil.chown(folder, USER, pwd.getpwnam(USER).pw_gid)
