"""Opens the radio that the configuration names, and opens it again after a fault."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack

from p1link.radio import Reception
from p1link.settings import RadioSettings
from p1relay.config import RadioConfig
from p1relay.link.transceiver import Transceiver
from p1relay.service.sources.pi_radio import open_pi_radio
from p1relay.service.sources.usb_radio import open_usb_radio

OpenRadio = Callable[[RadioConfig], AbstractContextManager[Transceiver]]


def open_configured_radio(config: RadioConfig) -> AbstractContextManager[Transceiver]:
    """Returns a context manager for the radio. Entering it can raise RadioUnavailableError."""
    if config.serial is None:
        return open_pi_radio(config)
    return open_usb_radio(config.serial, config.settings)


class LastingRadio:
    """A proxy that reopens the radio after a fault.

    The link protocol (`Station`) holds this proxy instead of the radio, so it need not restart
    after a fault. A restart would lose its sessions with the nodes and its duty cycle record.
    """

    def __init__(self, config: RadioConfig, open_radio: OpenRadio) -> None:
        self._config = config
        self._open_radio = open_radio
        self._settings = config.settings
        self._held = ExitStack()
        self._radio: Transceiver | None = None

    def opened(self) -> Transceiver:
        """Returns the radio, opening it first if necessary. Raises RadioUnavailableError."""
        if self._radio is None:
            self._radio = self._held.enter_context(self._open_radio(self._config))
            self._radio.tune(self._settings)
        return self._radio

    def close(self) -> None:
        self._radio = None
        self._held.close()

    def maintain(self, now: int) -> None:
        self.opened().maintain(now)

    def tune(self, settings: RadioSettings) -> None:
        self._settings = settings
        if self._radio is not None:
            self._radio.tune(settings)

    def level_dbm(self) -> int:
        return self.opened().level_dbm()

    def is_receiving(self) -> bool:
        return self.opened().is_receiving()

    def receive(self) -> Reception | None:
        return self.opened().receive()

    def send(self, packet: bytes) -> None:
        self.opened().send(packet)
