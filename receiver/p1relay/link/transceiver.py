"""What the gateway needs of a radio. `p1link.radio.Radio` describes each call."""

from typing import Protocol

from p1link.radio import Reception
from p1link.settings import RadioSettings


class Transceiver(Protocol):
    def maintain(self, now: int) -> None: ...

    def tune(self, settings: RadioSettings) -> None: ...

    def level_dbm(self) -> int: ...

    def is_receiving(self) -> bool: ...

    def receive(self) -> Reception | None: ...

    def send(self, packet: bytes) -> None: ...
