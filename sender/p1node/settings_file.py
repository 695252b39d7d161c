"""How our settings are named in `settings.toml`."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

PREFIX = "P1RELAY_"


def setting_key(name: str) -> str:
    return PREFIX + name.upper()


def setting_text(getenv: "Callable[[str], object]", name: str) -> str | None:
    # Up to CircuitPython 10.1, an unquoted number comes as an int.
    value = getenv(setting_key(name))
    return None if value is None else str(value).strip()
