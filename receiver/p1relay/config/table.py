"""Reads values from a TOML table, with errors that name the file, the setting and the remedy."""

import math
import os
import re
from collections.abc import Callable, Collection, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

import click

from p1relay.config.text_file import read_text

T = TypeVar("T")
Default = TypeVar("Default")
Given = TypeVar("Given")

_PORTS = (1, 65535)
_MAYBE_A_KEY = re.compile(r"(?:[0-9A-Fa-f][ :-]?){16,}")


class ConfigError(click.ClickException):
    """An error in the configuration. If uncaught, click prints it and exits with status 2."""

    exit_code = 2

    def __init__(self, path: Path, key: str | None, advice: str) -> None:
        message = ": ".join(filter(None, (str(path), key, advice)))
        # The user may have pasted an encryption key in the wrong place, so mask anything like one.
        super().__init__(f"{path}{_MAYBE_A_KEY.sub('…', message.removeprefix(str(path)))}")
        self.key = key


def secret_keys(*names: str) -> tuple[str, ...]:
    """Returns the three ways to set each secret, such as `key`, `key_file` and `key_env`."""
    return tuple(name + suffix for name in names for suffix in ("", "_file", "_env"))


class Table:
    def __init__(self, file: Path, title: str, values: Mapping[str, Any]) -> None:
        self._file = file
        self._title = title
        self._values = values

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def error(self, key: str, advice: str) -> ConfigError:
        return ConfigError(self._file, f"{self._title} {key}".strip(), advice)

    def allow(self, known: Collection[str], elsewhere: Mapping[str, Collection[str]]) -> None:
        """Raises ConfigError if this TOML table has a key that is not in `known`.

        `elsewhere` lists the keys of other tables, such as {"under [mqtt]": ["host"]}, so that the
        error can say where a misplaced key belongs.
        """
        for key in self._values:
            if key in known:
                continue
            homes = [home for home, keys in elsewhere.items() if key in keys]
            nearest = get_close_matches(key.lower(), known, n=1)
            if homes:
                advice = f"it belongs {' or '.join(homes)}"
            elif nearest:
                advice = f"did you mean {nearest[0]}?"
            else:
                advice = f"the keys here are {', '.join(known)}"
            raise self.error(key if key.isprintable() else repr(key), f"unknown key; {advice}")

    def forbid(self, keys: Collection[str], advice: str) -> None:
        for key in keys:
            if key in self:
                raise self.error(key, advice)

    def table(self, key: str) -> "Table":
        values = self._get(key, (dict,), f"write it as a table: a line [{key}], then its keys")
        return Table(self._file, f"[{key}]", values or {})

    def tables(self, key: str) -> list["Table"]:
        advice = f"start each {key} with a line [[{key}]], in double brackets"
        entries = self._get(key, (list,), advice) or []
        if not all(isinstance(entry, dict) for entry in entries):
            raise self.error(key, advice)
        return [
            Table(self._file, f"[[{key}]] {entry.get('name', position)!r}", entry)
            for position, entry in enumerate(entries, 1)
        ]

    def flag(self, key: str, default: bool) -> bool:
        value = self._get(key, (bool,), "write true or false, without quotes")
        return default if value is None else value

    def integer(
        self, key: str, default: Default, within: tuple[int, int] | None = None
    ) -> int | Default:
        value = self._get(key, (int,), "write a whole number, without quotes")
        if value is None:
            return default
        if within and not within[0] <= value <= within[1]:
            raise self.error(key, f"give a number from {within[0]} to {within[1]}, not {value}")
        return value

    def port(self, key: str, default: Default) -> int | Default:
        return self.integer(key, default, _PORTS)

    def scaled(self, key: str, factor: int, default: Default) -> int | Default:
        """Returns the number at `key` times `factor`, rounded. For MHz to kHz, pass 1000."""
        advice = "write a number, without quotes or a unit, and with a point for decimals"
        value: float | None = self._get(key, (int, float), advice)
        if value is None:
            return default
        if not abs(value * factor) < math.inf:
            raise self.error(key, advice)
        return round(value * factor)

    def parsed(self, key: str, parse: Callable[[str], T], default: Default) -> T | Default:
        """Returns the string at `key` as converted by `parse`, or `default` if the key is absent.

        A ValueError from `parse` becomes a ConfigError with the same message.
        """
        text = self._text(key)
        return default if text is None else self._parse(key, parse, text.strip())

    def checked(self, key: str, check: Callable[[object], T], default: Default) -> T | Default:
        """Returns the value at `key` as converted by `check`, or `default` if the key is absent.

        The value may have any TOML type. A ValueError from `check` becomes a ConfigError.
        """
        return self._parse(key, check, self._values[key]) if key in self else default

    def path(self, key: str, default: Default) -> Path | Default:
        """Returns the path at `key`, resolved against the configuration file's folder."""
        text = self.parsed(key, os.path.expandvars, None)
        if text is None:
            return default
        try:
            return self._file.absolute().parent / Path(text).expanduser()
        except RuntimeError:
            raise self.error(key, "there is no such home directory; give the full path") from None

    def secret(self, name: str, parse: Callable[[str], T], default: Default) -> T | Default:
        given = [key for key in secret_keys(name) if key in self]
        if not given:
            return default
        if len(given) > 1:
            raise self.error(given[1], f"{given[0]} is given too; keep one of them")
        key = given[0]
        if key.endswith("_file"):
            text = self._file_content(key)
        elif key.endswith("_env"):
            text = self._variable(key)
        else:
            text = self._text(key) or ""
        return self._parse(key, parse, text)

    # A user may enter the secret itself where the name of a file or an environment variable
    # belongs. The errors below therefore never quote that name.

    def _file_content(self, key: str) -> str:
        try:
            text = read_text(self.path(key, Path())).rstrip("\n")
        except (OSError, ValueError) as error:
            raise self.error(key, f"cannot read the file that it names: {why(error)}") from None
        if not text:
            raise self.error(key, "the file that it names is empty; put the secret in it")
        return text

    def _variable(self, key: str) -> str:
        text = os.environ.get(self.parsed(key, str, ""))
        if not text:
            raise self.error(key, "the environment variable that it names is not set; set it")
        return text

    def _text(self, key: str) -> str | None:
        text = self._get(key, (str,), 'write it as text, in "quotes"')
        if text is not None and not text.strip():
            raise self.error(key, "it is empty; fill it in, or remove the line")
        if text is not None and any(character < " " for character in text.strip(" \t\n")):
            raise self.error(key, "it holds a control character; for a \\, use 'single quotes'")
        return text

    def _get(self, key: str, kinds: tuple[type[T], ...], advice: str) -> T | None:
        value: T | None = self._values.get(key)
        if value is not None and type(value) not in kinds:
            raise self.error(key, advice)
        return value

    def _parse(self, key: str, parse: Callable[[Given], T], value: Given) -> T:
        try:
            return parse(value)
        except ValueError as error:
            raise self.error(key, str(error)) from None


def why(error: OSError | ValueError) -> str:
    """Returns an error's message without the errno and the file name."""
    return (error.strerror if isinstance(error, OSError) else None) or str(error)
