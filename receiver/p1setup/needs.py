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


def needs_of(config: Path, python: Path) -> Needs:
    """Has the program whose interpreter is `python` read the configuration.

    What it cannot read keeps its default.
    """
    try:
        found = json.loads(run(python, "-I", Path(__file__).with_name("print_needs.py"), config))
    except (SetupError, OSError):
        return Needs()
    login = Login(*found["login"]) if "login" in found else None
    return Needs(**found | {"state_dir": Path(found["state_dir"]), "login": login})
