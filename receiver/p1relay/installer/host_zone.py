"""Finds this machine's time zone, which is the best guess at the zone of the meter's clock."""

import warnings
from zoneinfo import ZoneInfo

from tzlocal import get_localzone_name

# Unconfigured machines default to these zones, so they say nothing about the location.
_PLACELESS = ("Etc/", "UTC", "UCT", "GMT", "Universal", "Zulu", "Greenwich", "Factory")


def host_zone() -> ZoneInfo | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            name = get_localzone_name()
        return None if not name or name.startswith(_PLACELESS) else ZoneInfo(name)
    except (LookupError, OSError, ValueError):
        return None
