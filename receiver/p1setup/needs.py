"""What the user's configuration needs from the machine."""

import json
from pathlib import Path
from typing import NamedTuple

from p1setup.commands import SetupError, run
from p1setup.places import STATE_DIR


class Login(NamedTuple):
    user: str
    password: str


class Needs(NamedTuple):
    state_dir: Path = STATE_DIR
    has_node: bool = False
    uses_bonnet: bool = False
    has_local_broker: bool = False
    login: Login | None = None


def needs_of(config: Path, python: Path) -> Needs | None:
    """Has the program whose interpreter is `python` read the configuration.

    Returns None if it cannot. The service may yet be able to, since systemd can hand it secrets.
    """
    try:
        found = json.loads(run(python, "-I", Path(__file__).with_name("print_needs.py"), config))
    except (SetupError, OSError):
        return None
    login = Login(*found["login"]) if all(found["login"]) else None
    return Needs(**found | {"state_dir": Path(found["state_dir"]), "login": login})
