"""The app's stand-in for `p1relay counters reset`, since its user has no command line.

The form's answers outlast a restart, so a switch that was left on would let a replay in at every
start. The field `reset_counter` is therefore a number, and acts only when that number is new.
"""

import json
from collections.abc import Callable, Mapping
from pathlib import Path

from p1relay.config import Config
from p1relay.config.table import why
from p1relay.installer.private_file import write_private
from p1relay.service.counter_reset import ResetError, reset_counters

_FILE_NAME = "reset_counter.json"  # the numbers of the last start, by meter


def reset_as_asked(
    config: Config, data: Path, numbers: Mapping[str, object], tell: Callable[[str], None]
) -> None:
    """Call before the gateway starts. A failure is told of, and does not stop it."""
    file = data / _FILE_NAME
    used = _read_numbers(file)
    if numbers == used:
        return
    try:
        write_private(file, json.dumps(dict(numbers)))  # first, so that no number can act twice
    except OSError as error:
        tell(f"reset_counter has no effect, because {file} cannot be written: {why(error)}")
        return
    for meter, number in numbers.items():
        if number == used.get(meter) or not config.state_dir.exists():
            continue
        try:
            reset_counters(config, meter)
            tell(f"reset the frame counters of {meter}; its next authentic frame will be accepted")
        except ResetError as error:
            tell(f"cannot reset {meter}: {error}; give reset_counter a new number to try again")


def _read_numbers(file: Path) -> dict[str, object]:
    try:
        return dict(json.loads(file.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
