"""Estimates, from the signal, how often an exchange with a node succeeds at each spreading factor.

An exchange is a packet and its reply. The gateway can detect the loss of either: a gap in the
node's packet counter means a lost packet, and a repeated packet means a lost reply. Each loss is
attributed to one of three causes.

The first is a *weak signal*. The mean signal level and its spread (the fading) say how many packets
are too weak to hear. A higher spreading factor cures that.

All other lost packets are attributed to *interference*, which a higher spreading factor does not
cure.

If more replies are lost than those two causes explain, there is radio *noise at the node*. The
gateway can measure only its own noise, so it at first assumes that the node has none.
"""

import math
from collections import deque
from dataclasses import dataclass
from statistics import NormalDist, fmean

from p1link.radio import Reception
from p1relay.link.quality import LOWEST_SNR_DB, margin_db, noise_db

_KEPT_LEVELS, _KEPT_NOISES = 96, 8
_USUAL_FADING_DB = 3  # the signal level's standard deviation, until it has been measured
# When the fading is estimated, _USUAL_FADING_DB counts as much as this many measured packets.
_USUAL_FADING_WEIGHT = 4
# Half of all short packets are received at this signal level, relative to the sensitivity limit.
_EVEN_CHANCE_DB = -0.5

# Near the sensitivity limit only the stronger packets are heard, so their mean level is too high.
# To correct that, lost packets are included in the mean when the next packet is barely heard. Up to
# _MOST_TOO_WEAK lost packets are then given a level slightly below the limit.
_BARELY_HEARD_DB, _TOO_WEAK_DB, _MOST_TOO_WEAK = 2.5, -2, 2
# As evidence of interference, a lost chunk (a long packet with part of a frame) counts as only this
# fraction of a lost packet. Long packets are lost far more easily than the usual short ones.
_LOST_CHUNK_WEIGHT = 0.4

# The radio path counts as changed if the newest 1, 5 or 20 packets are much stronger or weaker than
# the older packets. The two mean signal levels must differ by more than 4 standard errors.
_NEW_LEVELS, _CHANGE_STANDARD_ERRORS = (1, 5, 20), 4

_KEPT_TRIES = 128
_CLEAR_AT_FIRST_WEIGHT = 20  # the estimate starts as if this many packets met no interference
# The estimate of the radio noise at the node is revised only if the node hears clearly more or
# fewer replies than expected. The difference must exceed this many standard errors.
_NOISE_STANDARD_ERRORS = 2
# The estimate of the radio noise at the node drops by 1 dB in this time, because the gateway might
# otherwise never notice that the noise has stopped.
_NOISE_FADES_MS = 1_800_000

_NORMAL = NormalDist()


@dataclass
class _Tries:
    """Counts tries and successes, with old tries decaying exponentially."""

    count: float = 0
    successes: float = 0

    def add(self, count: float, successes: int) -> None:
        kept = min(_KEPT_TRIES / (self.count + count), 1)
        self.count = kept * (self.count + count)
        self.successes = kept * (self.successes + successes)

    def bounds(self) -> tuple[float, float]:
        """The Wilson interval for the chance of success."""
        count, square = self.count, _NOISE_STANDARD_ERRORS**2
        successes = min(self.successes, count)
        variance = successes * (count - successes) / count if count else 0
        middle, width = successes + square / 2, math.sqrt(square * (variance + square / 4))
        return (middle - width) / (count + square), (middle + width) / (count + square)


class SignalEstimate:
    def __init__(self, node_noise_db: float = 0) -> None:
        self.node_noise_db = node_noise_db  # in dB above the thermal noise floor
        self._gateway_noise_db = 0.0
        self._gateway_noises_db: deque[float] = deque(maxlen=_KEPT_NOISES)
        # These are the signal levels of recent packets. A level is the packet's SNR, or is derived
        # from the RSSI if the packet was so strong that the chip's SNR reading saturated.
        self._heard_db: deque[float] = deque(maxlen=_KEPT_LEVELS)
        # This holds the same levels as `_heard_db`, plus assumed ones for packets too weak to hear.
        self._levels_db: deque[float] = deque(maxlen=_KEPT_LEVELS)
        self._level_db, self._fading_db = 0.0, float(_USUAL_FADING_DB)
        # This counts only the packets that were strong enough to be heard, so its failures measure
        # interference.
        self._strong_packets = _Tries()
        # This is the last packet's spreading factor. The two counters below cover only the time
        # since the spreading factor last changed.
        self._factor: int | None = None
        self._strong_packets_here, self._replies_here = _Tries(), _Tries()
        self._heard_at = 0

    @property
    def packets_heard(self) -> int:
        """The number of packets heard since the signal last changed sharply, up to a cap."""
        return len(self._heard_db)

    @property
    def downlink_deficit_db(self) -> float:
        """How many dB less signal margin the downlink has than the uplink, or 0 if it has more."""
        return max(self.node_noise_db - self._gateway_noise_db, 0)

    def margin_db(self, spreading_factor: int) -> float:
        """Returns the link margin of the uplink or the downlink, whichever is smaller."""
        return min(self._margins_db(spreading_factor))

    def chances(self, spreading_factor: int) -> tuple[float, float]:
        """Returns the chances that the gateway hears a packet and that the node hears a reply."""
        uplink_db, downlink_db = self._margins_db(spreading_factor)
        clear = self._clear_share()
        # The node may hear all of the gateway's interference or none, so half of it is assumed.
        return clear * self._strong_share(uplink_db), math.sqrt(clear) * self._strong_share(
            downlink_db
        )

    def note_packet(
        self, reception: Reception, spreading_factor: int, lost: int, is_chunk: bool, now: int
    ) -> bool:
        """Updates the estimate with an authenticated packet that arrived after `lost` lost packets.

        Returns True if the signal strength has shifted so far that older measurements were
        discarded.
        """
        if self._heard_db:
            faded_db = (now - self._heard_at) / _NOISE_FADES_MS
            self.node_noise_db = max(self.node_noise_db - faded_db, 0)
        if spreading_factor != self._factor:
            self._strong_packets_here, self._replies_here = _Tries(), _Tries()
        self._factor, self._heard_at = spreading_factor, now
        limit_db = LOWEST_SNR_DB[spreading_factor]
        if (measured_db := noise_db(reception)) is not None:
            self._gateway_noises_db.append(measured_db)
            self._gateway_noise_db = fmean(self._gateway_noises_db)
        # The RSSI is reduced by the gateway's excess noise, since that noise costs sensitivity.
        rssi_dbm = reception.rssi_dbm - self._gateway_noise_db
        margin = margin_db(rssi_dbm, reception.snr_db, spreading_factor)
        if margin < _BARELY_HEARD_DB:
            self._levels_db += [limit_db + _TOO_WEAK_DB] * min(lost, _MOST_TOO_WEAK)
        self._levels_db.append(limit_db + margin)
        self._heard_db.append(limit_db + margin)
        has_changed = self._forget_if_changed()
        self._level_db, self._fading_db = _mean_and_spread(list(self._levels_db))
        tries = 1 + lost * (_LOST_CHUNK_WEIGHT if is_chunk else 1)
        for packets in (self._strong_packets, self._strong_packets_here):
            packets.add(tries * self._strong_share(self._level_db - limit_db), 1)
        return has_changed

    def note_reply(self, spreading_factor: int, was_heard: bool) -> None:
        """Counts a reply as heard or missed, and revises the estimate of the noise at the node.

        The estimate changes only if it fails to explain how many replies the node hears. At a high
        spreading factor the node hears nearly all replies, even with noise. The noise that was
        found at a lower spreading factor is therefore not forgotten.
        """
        replies = self._replies_here
        replies.add(1, was_heard)
        uplink_db, downlink_db = self._margins_db(spreading_factor)
        expected = self._strong_share(downlink_db)
        lowest, highest = replies.bounds()
        # Interference may destroy no replies at all, or the same share of replies as of the node's
        # packets. The noise estimate is revised only if neither case explains the observed losses.
        if lowest > expected:
            strong_share = lowest
        elif highest < expected * self._strong_packets_here.bounds()[0]:
            strong_share = (lowest + highest) / 2 / self._clear_share()
        else:
            return
        downlink_db = _EVEN_CHANCE_DB + self._fading_db * _NORMAL.inv_cdf(min(strong_share, 0.99))
        self.node_noise_db = max(uplink_db + self._gateway_noise_db - downlink_db, 0)

    def _margins_db(self, spreading_factor: int) -> tuple[float, float]:
        """Returns the uplink margin at the gateway and the downlink margin at the node."""
        uplink_db = self._level_db - LOWEST_SNR_DB[spreading_factor]
        return uplink_db, uplink_db + self._gateway_noise_db - self.node_noise_db

    def _strong_share(self, margin: float) -> float:
        return _NORMAL.cdf((margin - _EVEN_CHANCE_DB) / self._fading_db)

    def _clear_share(self) -> float:
        """Returns the share of the node's packets that meet no interference."""
        packets, weight = self._strong_packets, _CLEAR_AT_FIRST_WEIGHT
        return min((packets.successes + weight) / (packets.count + weight), 1)

    def _forget_if_changed(self) -> bool:
        """Discards the old signal measurements if the newest ones differ significantly, as when a
        door closes or an antenna moves. Returns True if measurements were discarded.
        """
        heard_db = list(self._heard_db)
        for count in _NEW_LEVELS:
            old, new = heard_db[:-count], heard_db[-count:]
            if not old:
                break
            old_db, spread_db = _mean_and_spread(old)
            error_db = max(spread_db, _USUAL_FADING_DB) * math.sqrt(1 / count + 1 / len(old))
            if abs(fmean(new) - old_db) > _CHANGE_STANDARD_ERRORS * error_db:
                self._heard_db, self._levels_db = deque(new, _KEPT_LEVELS), deque(new, _KEPT_LEVELS)
                self._strong_packets = _Tries()
                self._strong_packets_here, self._replies_here = _Tries(), _Tries()
                return True
        return False


def _mean_and_spread(levels_db: list[float]) -> tuple[float, float]:
    """Returns the mean and the standard deviation of the signal levels.

    A few samples give an unreliable deviation, so the result is then pulled towards
    _USUAL_FADING_DB.
    """
    mean_db = fmean(levels_db)
    squares = math.dist(levels_db, [mean_db] * len(levels_db)) ** 2
    squares += _USUAL_FADING_WEIGHT * _USUAL_FADING_DB**2
    return mean_db, math.sqrt(squares / (len(levels_db) - 1 + _USUAL_FADING_WEIGHT))
