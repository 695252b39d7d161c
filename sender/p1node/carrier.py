"""Listen before talk: whether somebody else is using the channel."""

from p1link import packets
from p1link.radio import Radio

_QUIETEST_DBM = -117
_ABOVE_NOISE_DB = 6
# The noise floor follows the level down at once, and up by this much a look. So a steady hum,
# perhaps the board's own, soon stops counting as traffic.
_NOISE_RISES_DB = 0.25
_COMPANY_FADES_IN = 16  # looks


class CarrierSense:
    def __init__(self, radio: Radio) -> None:
        self._radio = radio
        self._noise_dbm: float = _QUIETEST_DBM
        self._company = 0

    @property
    def has_company(self) -> bool:
        """Other nodes have lately used this channel and spreading factor."""
        return self._company > 0

    def is_busy(self) -> bool:
        level_dbm = self._radio.level_dbm()
        self._noise_dbm = min(level_dbm, self._noise_dbm + _NOISE_RISES_DB)
        if level_dbm > self._noise_dbm + _ABOVE_NOISE_DB or self._radio.is_receiving():
            return True
        # The chip holds the last packet that it heard. If a node sent it, a reply may be due.
        last = self._radio.receive()
        if last is None or packets.kind_of(last.packet) is None:
            self._company = max(self._company - 1, 0)
            return False
        self._company = _COMPANY_FADES_IN
        return packets.sender_of(last.packet) is not None
