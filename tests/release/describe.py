"""Prints as JSON what the p1relay on PYTHONPATH offers, or reads. It runs under every version."""

import dataclasses
import enum
import inspect
import json
import sqlite3
import sys
import tomllib
from pathlib import Path

import click

import p1relay
from p1node.config import Settings
from p1relay.cli.main import main
from p1relay.config import load_config

_RADIO = ("frequency_khz", "spreading_factor", "power_dbm", "max_power_dbm", "duty_cycle_ppm")


def api():
    return {name: _exported(getattr(p1relay, name)) for name in p1relay.__all__}


def _exported(thing):
    if not inspect.isclass(thing):
        return _signature(thing)
    if issubclass(thing, enum.Enum):
        return {member.name: str(member.value) for member in thing}
    members = {
        name: _signature(member) if inspect.isfunction(member) else {}
        for name, member in vars(thing).items()
        if not name.startswith("_")
    }
    bases = {base.__name__: {} for base in thing.__mro__}
    return {"arguments": _signature(thing), "members": members, "bases": bases}


def _signature(function):
    parameters = inspect.signature(function).parameters.values()
    return {
        "required": [each.name for each in parameters if each.default is each.empty],
        "places": {each.name: [place, each.kind.name] for place, each in enumerate(parameters)},
    }


def commands(command=main):
    context = click.Context(command)
    if isinstance(command, click.Group):
        names = command.list_commands(context)
        return {name: commands(command.get_command(context, name)) for name in names}
    options = [each for each in command.params if isinstance(each, click.Option)]
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    return {
        "flags": {
            flag: {
                "is_switch": option.is_flag,
                "variables": {option.envvar: True} if option.envvar else {},
            }
            for option in options
            for flag in option.opts + option.secondary_opts
        },
        "required": {option.opts[0]: True for option in options if option.required},
        "arguments": dict(enumerate(argument.nargs for argument in arguments)),
    }


def configuration(path):
    return _plain(load_config(Path(path)))


def node_settings(path):
    config = Settings(tomllib.loads(Path(path).read_text()).get).node_config()
    return {name: _plain(getattr(config, name)) for name in ("node", "link_key", "radio")}


def _plain(value):
    if dataclasses.is_dataclass(value):
        return {each.name: _plain(getattr(value, each.name)) for each in dataclasses.fields(value)}
    if isinstance(value, tuple):
        return dict(enumerate(map(_plain, value)))
    if hasattr(value, "frequency_khz"):
        return {name: getattr(value, name) for name in _RADIO}
    return value if value is None else str(value)


def readings(path, key):
    """As the program in the release's manual gets them."""
    results = p1relay.decode(Path(path), p1relay.Keys(p1relay.parse_key(key)), None, print)
    return dict(enumerate(map(_result, results)))


def _result(result):
    if isinstance(result, p1relay.RejectedError):
        return {"cause": result.cause}
    names = ("meter_time", "telegram", "system_title", "frame_counter", "authenticated")
    described = {name: info for name in result.fields if (info := p1relay.describe(name))}
    return {
        **{name: str(getattr(result, name)) for name in names},
        "json": json.loads(result.to_json(extra=1)),
        "types": {name: type(value).__name__ for name, value in result.fields.items()},
        "units": {name: [info.unit, info.kind.name] for name, info in described.items()},
    }


def history(path):
    """Each entry in a store's history, with the offset and the epoch that 0.3 began to keep."""
    from p1relay.history.block import Block  # the first release has no history

    rows = sqlite3.connect(path).execute(
        "SELECT meter, day, block FROM history WHERE length(block)"
    )
    return {
        f"{meter} {day} {register} {entry.quarter} {entry.device}": {
            name: str(getattr(entry, name))
            for name in ("measured", "value", "is_restart", "offset", "epoch")
        }
        for meter, day, block in rows
        for register, entries in Block(block).entries().items()
        for entry in entries
    }


if __name__ == "__main__":
    print(json.dumps([p1relay.__file__, globals()[sys.argv[1]](*sys.argv[2:])]))
