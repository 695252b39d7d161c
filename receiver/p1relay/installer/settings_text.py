"""Puts our settings into a board's `settings.toml`, and keeps the user's own."""

import re
from collections.abc import Mapping

from p1node.settings_file import PREFIX, setting_key

_HEADING = "# Written by `p1relay"
# CircuitPython mistakes a power dip in the first second of boot for a press of the reset button,
# and enters safe mode. Setting this delay to 0 (unquoted) prevents that from CircuitPython 10.3 on.
_SAFE_MODE_KEY = "CIRCUITPY_SAFE_MODE_DELAY"
_NO_SAFE_MODE_WAIT = f"{_SAFE_MODE_KEY} = 0"
# CircuitPython's Bluetooth workflow lets anyone nearby read the board's files, keys included.
# Setting this to false (unquoted) turns it off from CircuitPython 10.3 on.
_BLUETOOTH_KEY = "CIRCUITPY_BLE_WORKFLOW"
_ABOUT_THE_BOARD = (setting_key("board"), setting_key("pin_"))


def merged(text: str, settings: Mapping[str, object | None], command: str) -> str:
    """Returns the file's text with these settings in it. A setting that is None is removed."""
    kept = [
        line
        for line in text.split("\n")
        if _key_of(line) not in (*settings, _BLUETOOTH_KEY)
        and not line.startswith(_HEADING)
        and line != _NO_SAFE_MODE_WAIT
    ]
    # Our settings go first, since CircuitPython stops reading at the first [table]. Values are
    # quoted, because CircuitPython's versions parse unquoted numbers differently.
    ours = [f"{_HEADING} {command}`."]
    ours += [f'{key} = "{value}"' for key, value in settings.items() if value is not None]
    ours.append(f"{_BLUETOOTH_KEY} = false")
    if _SAFE_MODE_KEY not in map(_key_of, kept):
        ours.append(_NO_SAFE_MODE_WAIT)
    own = "\n".join(kept).strip("\n")
    return "\n".join([*ours, *(["", own] if own else [])]) + "\n"


def usb_radio_settings(text: str, board: str | None) -> dict[str, object | None]:
    """Returns settings for `merged` that remove a former node's settings, link key included."""
    keys = map(_key_of, text.split("\n"))
    settings: dict[str, object | None] = {
        key: None for key in keys if key.startswith(PREFIX) and not key.startswith(_ABOUT_THE_BOARD)
    }
    return settings | ({setting_key("board"): board} if board else {})


def _key_of(line: str) -> str:
    match = re.match(r"\s*(\w+)\s*=", line)
    return match[1] if match else ""
