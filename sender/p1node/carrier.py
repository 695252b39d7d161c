"""Listen before talk: whether somebody else is using the channel."""

from p1link import packets
from p1link.radio import Radio

_FIRST_NOISE_DBM = -100
_QUIETEST_DBM = -120  # the chip reads less only while it is not yet listening
_ABOVE_NOISE_DB = 6
# The noise floor follows the level down at once, and up by this much a look. So a steady hum,
# perhaps the board's own, soon stops counting as traffic.
_NOISE_RISES_DB = 0.25
_COMPANY_FADES_IN = 16  # looks


class CarrierSense:
    def __init__(self, radio: Radio) -> None:
        self._radio = radio
        self._noise_dbm: float = _FIRST_NOISE_DBM
        self._company = 0

    @property
    def has_company(self) -> bool:
        """Others have lately used this channel and spreading factor."""
        return self._company > 0

    def is_busy(self) -> bool:
        radio = self._radio
        level_dbm = max(radio.level_dbm(), _QUIETEST_DBM)
        self._noise_dbm = min(level_dbm, self._noise_dbm + _NOISE_RISES_DB)
        is_receiving, has_packet = radio.is_receiving(), radio.has_packet()
        if is_receiving or has_packet:
            self._company = _COMPANY_FADES_IN
        elif self._company:
            self._company -= 1
        if is_receiving or level_dbm > self._noise_dbm + _ABOVE_NOISE_DB:
            return True
        # The chip holds the last packet that it heard. If a node sent it, a reply may be due.
        last = radio.receive()
        return has_packet if last is None else packets.sender_of(last.packet) is not None
