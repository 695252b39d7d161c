"""The time zone of this machine, as the best guess at that of the meter's clock."""

import warnings
from zoneinfo import ZoneInfo

from tzlocal import get_localzone_name

# A server on one of these has not been told where it stands.
_PLACELESS = ("Etc/", "UTC", "UCT", "GMT", "Universal", "Zulu", "Greenwich", "Factory")


def host_zone() -> ZoneInfo | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            name = get_localzone_name()
        return None if not name or name.startswith(_PLACELESS) else ZoneInfo(name)
    except (LookupError, OSError, ValueError):
        return None
