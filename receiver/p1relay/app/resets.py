"""Does the job of `p1relay counters reset` in the app, whose user has no command line.

The form's values persist across restarts. A switch that was left on would reset the replay
protection at every start. So the field `reset_counter` is a number, and a reset happens only when
that number changes.
"""

import json
from collections.abc import Callable, Mapping
from pathlib import Path

from p1relay.config import Config
from p1relay.config.table import why
from p1relay.installer.private_file import write_private
from p1relay.service.counter_reset import ResetError, reset_counters

_FILE_NAME = "reset_counter.json"  # each meter's `reset_counter` at the previous start


def reset_as_asked(
    config: Config, data: Path, numbers: Mapping[str, object], tell: Callable[[str], None]
) -> None:
    """Resets the frame counters of each meter whose `reset_counter` has changed.

    Call this before the gateway starts. Failures are reported through `tell`, and are not raised.
    """
    file = data / _FILE_NAME
    used = _read_numbers(file)
    if numbers == used:
        return
    try:
        # Save the numbers before resetting, so that a crash cannot cause a second reset.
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
