"""Listen before talk: whether somebody else is using the channel."""

from p1link import packets
from p1link.radio import Radio

_FIRST_NOISE_DBM = -100
_QUIETEST_DBM = -120  # the chip reads less only while it is not yet listening
_ABOVE_NOISE_DB = 6
# The noise floor follows the level down at once, and up by this much a look. So a steady hum,
# perhaps the board's own, soon stops counting as traffic.
_NOISE_RISES_DB = 0.25
# A look that finds a strong packet under way, or a gateway's reply, adds to a score. Any other
# takes a third off, so company ends soon after the gateway has gone.
_FOUND, _COMPANY_FROM, _HIGHEST_SCORE = 8, 10, 24


class CarrierSense:
    def __init__(self, radio: Radio) -> None:
        self._radio = radio
        self._noise_dbm: float = _FIRST_NOISE_DBM
        self._score = 0

    @property
    def has_company(self) -> bool:
        """Others have lately used this channel and spreading factor."""
        return self._score >= _COMPANY_FROM

    def is_busy(self) -> bool:
        radio = self._radio
        level_dbm = max(radio.level_dbm(), _QUIETEST_DBM)
        self._noise_dbm = min(level_dbm, self._noise_dbm + _NOISE_RISES_DB)
        is_loud, is_receiving = level_dbm > self._noise_dbm + _ABOVE_NOISE_DB, radio.is_receiving()
        if is_loud or is_receiving:
            self._note(is_loud and is_receiving)
            return True
        # The chip holds the last packet that it heard. If a node sent it, a reply may be due.
        has_packet, last = radio.has_packet(), radio.receive()
        is_from_node = last is not None and packets.sender_of(last.packet) is not None
        self._note(last is not None and not is_from_node)
        return has_packet if last is None else is_from_node

    def _note(self, has_found: bool) -> None:
        score = self._score + _FOUND if has_found else 2 * self._score // 3
        self._score = min(score, _HIGHEST_SCORE)
