"""The node's settings, from `settings.toml` on its drive."""

from binascii import unhexlify

from micropython import const

from p1link.packets import FIRST_NODE, LAST_NODE
from p1link.port import USUAL_FORMAT, SerialFormat
from p1link.session import KEY_SIZE
from p1link.settings import AUTO, RadioSettings, SettingsError
from p1node.settings_file import setting_text

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

# The arguments of RadioSettings. In settings.toml, `power_dbm` is P1RELAY_POWER_DBM, and so on.
RADIO_SETTINGS = (
    "frequency_khz",
    "spreading_factor",
    "power_dbm",
    "duty_cycle_ppm",
    "max_power_dbm",
)
# Besides sending, the main loop spends at most this long between reads of the UART.
_OTHER_WORK_MS = const(200)
# With the spreading factor "auto", the UART buffer is capped to save heap. It can then overflow
# only above SF8, with a meter that sends over 2.7 kB/s. The duty cycle would drop most of that
# meter's frames anyway.
_AUTO_BUFFER_BYTES = const(11_264)


class NodeConfig:
    def __init__(
        self,
        node: int,
        link_key: bytes,
        radio: RadioSettings,
        serial_format: SerialFormat | None = None,
    ) -> None:
        self.node = node
        self.link_key = link_key
        self.radio = radio
        self.serial_format = serial_format or SerialFormat()
        # The node cannot read its UART while it sends, so the buffer must cover the longest packet.
        unread_ms = radio.longest_packet_us() // 1000 + _OTHER_WORK_MS
        self.uart_buffer_bytes = self.serial_format.buffer_bytes(unread_ms)
        if radio.is_auto:
            self.uart_buffer_bytes = min(self.uart_buffer_bytes, _AUTO_BUFFER_BYTES)


class Settings:
    """Reads and checks settings.toml. Every error is a SettingsError that names its setting."""

    def __init__(self, getenv: "Callable[[str], object]") -> None:
        self._getenv = getenv

    def node_config(self) -> NodeConfig:
        node = self._integer("node")
        if node is None or not FIRST_NODE <= node <= LAST_NODE:
            raise SettingsError("node", f"give the node's number, {FIRST_NODE} to {LAST_NODE}")
        try:
            link_key = unhexlify(self._text("link_key") or "")
        except ValueError:
            link_key = b""
        if len(link_key) != KEY_SIZE:
            raise SettingsError("link_key", f"give the link key, {2 * KEY_SIZE} hex digits")
        radio: dict[str, Any] = {}
        for name in RADIO_SETTINGS:
            is_auto = name == "spreading_factor" and self._text(name) == AUTO
            value = AUTO if is_auto else self._integer(name)
            if value is not None:
                radio[name] = value
        return NodeConfig(node, link_key, RadioSettings(**radio), self._serial_format())

    def _serial_format(self) -> SerialFormat:
        try:
            return SerialFormat(self._text("serial_format") or USUAL_FORMAT)
        except ValueError as error:
            raise SettingsError("serial_format", str(error)) from None

    def _text(self, name: str) -> str | None:
        return setting_text(self._getenv, name)

    def _integer(self, name: str) -> int | None:
        text = self._text(name)
        try:
            return None if text is None else int(text)
        except ValueError:
            raise SettingsError(name, f"give a whole number, not '{text}'") from None
