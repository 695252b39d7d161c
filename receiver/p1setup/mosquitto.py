"""Installs Mosquitto with a password. A broker that someone else set up is never touched."""

import shutil
import socket
from pathlib import Path

from p1setup import files
from p1setup.commands import run
from p1setup.machine import has_package, install_packages
from p1setup.needs import Login

PORT = 1883
SETTINGS = Path("/etc/mosquitto/conf.d/p1relay.conf")
_PASSWORDS = Path("/etc/mosquitto/p1relay.passwd")
_SETTINGS_TEXT = f"""\
# Written by p1relay's installer, which will not change this file again.
listener {PORT}
allow_anonymous false
password_file {_PASSWORDS}
# After a power cut, Mosquitto serves the retained totals that it saved last. By default these can
# be half an hour old.
autosave_interval 300
"""


def can_be_offered() -> bool:
    if SETTINGS.exists() and _PASSWORDS.exists() and not _PASSWORDS.stat().st_size:
        return True  # An earlier run was interrupted.
    others = [file for file in SETTINGS.parent.glob("*.conf") if file != SETTINGS]
    return not (has_package("mosquitto") or others or _is_port_taken())


def install(login: Login) -> None:
    # The package starts the broker at once. With an empty list of passwords, it lets nobody in.
    if not _PASSWORDS.exists():
        files.write(_PASSWORDS, "")
    files.write(SETTINGS, _SETTINGS_TEXT)
    install_packages(["mosquitto"])
    _PASSWORDS.chmod(0o600)
    # The password is typed, since other users can read a command's arguments.
    run("mosquitto_passwd", _PASSWORDS, login.user, typed=f"{login.password}\n" * 2)
    shutil.chown(_PASSWORDS, "mosquitto", "mosquitto")
    run("systemctl", "enable", "mosquitto")
    run("systemctl", "restart", "mosquitto")


def _is_port_taken() -> bool:
    """Detects a broker that is no package, such as one in a container."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", PORT))
        except OSError:
            return True
    return False
