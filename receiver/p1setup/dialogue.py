"""Talks to the user."""

import getpass
import shlex
import sys
from collections.abc import Iterable
from dataclasses import dataclass

from p1setup.commands import SetupError
from p1setup.places import CLONE


def say(text: str) -> None:
    print(text, flush=True)


def say_list(heading: str, items: Iterable[str]) -> None:
    say("\n".join([heading, *(f"  - {item}" for item in items)]))


def make_command(target: str) -> str:
    """The command for a target, in backticks. It names the clone, so it works in any folder."""
    return f"`sudo make -C {shlex.quote(str(CLONE))} {target}`"


@dataclass(frozen=True)
class Dialogue:
    asks: bool

    def confirm(self, question: str, default: bool) -> bool:
        while self.asks:
            answer = _ask(f"{question} [{'Y/n' if default else 'y/N'}] ").strip().lower()
            if not answer:
                break
            if answer in ("y", "yes", "n", "no"):
                return answer.startswith("y")
        return default

    def agree_to(self, heading: str, changes: Iterable[str], default: bool) -> None:
        """Lists the changes, and raises SetupError unless the user agrees."""
        say_list(heading, changes)
        if self.asks and not self.confirm("Go ahead?", default):
            raise SetupError("you declined, so nothing was changed")

    def new_password(self, question: str) -> str:
        while True:
            password = _ask(f"{question}: ", is_secret=True)
            if not (password.strip() and password.isprintable()):
                say("The password cannot be empty, or hold control characters.")
            elif _ask("The same again: ", is_secret=True) == password:
                return password
            else:
                say("The two differ.")


def _ask(prompt: str, is_secret: bool = False) -> str:
    try:
        if is_secret and sys.stdin.isatty():
            return getpass.getpass(prompt)
        print(prompt, end="", flush=True)
        # Read without a buffer, which would swallow piped answers that are meant for `init`.
        with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as stream:
            line = stream.readline()
    except EOFError:
        line = b""
    if not line:
        raise SetupError("there was no answer; to run without questions, add YES=1")
    return line.decode(errors="surrogateescape").rstrip("\r\n")
