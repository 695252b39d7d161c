"""Offers `p1relay counters reset` to users of the Home Assistant app, who have no command line.

The app's settings persist across restarts, so an on/off setting that was left on would reset the
replay protection at every start. The setting `reset_counter` is therefore a number, and a reset
happens only when the user changes that number.
"""

import json
from collections.abc import Callable, Mapping
from pathlib import Path

from p1relay.config import Config
from p1relay.config.table import why
from p1relay.installer.private_file import write_private
from p1relay.service.counter_reset import ResetError, reset_counters

# This file records the value that each meter's `reset_counter` setting had at the previous start.
_FILE_NAME = "reset_counter.json"


def reset_as_asked(
    config: Config, data: Path, numbers: Mapping[str, object], tell: Callable[[str], None]
) -> None:
    """Resets the replay protection of each meter whose `reset_counter` setting has changed.

    `numbers` holds that setting's current value by meter name. Call this function before the
    gateway starts. It reports failures through `tell` instead of raising them.
    """
    file = data / _FILE_NAME
    used = _read_numbers(file)
    if numbers == used:
        return
    try:
        # Record the new `reset_counter` values first, so that a crash cannot repeat a reset.
        write_private(file, json.dumps(dict(numbers)))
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
