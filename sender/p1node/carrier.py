"""Listen before talk: whether somebody else is using the channel."""

from micropython import const

from p1link import packets
from p1link.radio import Radio

_FIRST_NOISE_DBM = const(-100)
_QUIETEST_DBM = const(-120)  # The chip reports less than this only before it has started listening.
_ABOVE_NOISE_DB = const(6)
# The noise floor estimate follows the RSSI down at once, but up by only this much per sample.
# Steady interference thus soon counts as noise rather than traffic.
_NOISE_RISES_DB = 0.25
# A score estimates whether other nodes use the channel. It rises by _FOUND when listen-before-talk
# hears their traffic, and otherwise falls by a third.
_FOUND = const(8)
_CROWDED_FROM = const(10)
_HIGHEST_SCORE = const(24)


class CarrierSense:
    def __init__(self, radio: Radio) -> None:
        self._radio = radio
        self._noise_dbm: float = _FIRST_NOISE_DBM
        self._score = 0

    @property
    def is_crowded(self) -> bool:
        """Whether other nodes have lately used this channel and spreading factor."""
        return self._score >= _CROWDED_FROM

    def is_busy(self) -> bool:
        radio = self._radio
        level_dbm = max(radio.level_dbm(), _QUIETEST_DBM)
        self._noise_dbm = min(level_dbm, self._noise_dbm + _NOISE_RISES_DB)
        is_loud, is_receiving = level_dbm > self._noise_dbm + _ABOVE_NOISE_DB, radio.is_receiving()
        if is_loud or is_receiving:
            self._note(is_loud and is_receiving)
            return True
        # The chip holds the last packet that it heard. If another node sent it, the gateway may be
        # about to reply, so the channel counts as busy.
        has_packet, last = radio.has_packet(), radio.receive()
        is_from_node = last is not None and packets.sender_of(last.packet) is not None
        self._note(last is not None and not is_from_node)
        return has_packet if last is None else is_from_node

    def _note(self, has_found: bool) -> None:
        score = self._score + _FOUND if has_found else 2 * self._score // 3
        self._score = min(score, _HIGHEST_SCORE)
