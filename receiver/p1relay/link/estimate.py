"""Estimates how many of a node's packets, and of the replies, arrive at each spreading factor.

The gateway can detect the loss of either: a gap in the node's packet counter means a lost packet,
and a repeated packet means a lost reply. What matters is the cause. A higher spreading factor cures
a weak signal, but it does not cure interference.

`_Uplink` tells the two causes apart by the signal levels of the packets that do arrive. The gateway
cannot measure anything at the node, so `_NodeNoise` infers the noise there from the lost replies.
"""

import math
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from statistics import NormalDist, fmean
from typing import NamedTuple

from p1link.radio import Reception
from p1relay.link.quality import LOWEST_SNR_DB, margin_db, noise_db

_KEPT_PACKETS, _KEPT_NOISES = 256, 8

# Priors for the spread of the signal level and for the share of packets that escape interference.
# Each weight says how many observed packets the prior is worth.
_USUAL_FADING_DB, _USUAL_FADING_WEIGHT = 3, 12
_USUAL_CLEAR_SHARE, _USUAL_CLEAR_WEIGHT = 0.85, 3
_OTHER_FACTORS_WEIGHT = 10
# Interference hits long packets more often than the usual short ones. So when the interference is
# estimated, a lost long packet counts as only this fraction of a loss.
_LOST_CHUNK_WEIGHT = 0.4

# The radio path has changed if the mean level of the newest 1, 5 or 20 packets differs from that
# of the earlier packets by this many standard errors.
_NEWEST_PACKETS, _CHANGE_STANDARD_ERRORS = (1, 5, 20), 5

# The hopeful and cautious estimates of a signal level are the mean plus and minus one standard
# error. This is added to the error, so that some doubt remains however many packets are heard.
_LEAST_DOUBT_DB = 0.4
# The hopeful and cautious estimates of the noise at the node are the 35% and 65% quantiles.
_NOISE_DOUBT = 0.15

# The prior for the noise at a node: most nodes are in a quiet place, and for the rest each further
# dB is a little less likely.
_QUIET_CHANCE, _CHANCE_PER_DB, _MOST_NOISE_DB = 0.6, 0.9, 30
# Old evidence of noise must fade, or the gateway would never learn that the noise has stopped.
_NOISE_HALF_LIFE_MS = 6 * 3_600_000
# Some replies are lost even on the best link, so a single loss must not prove noise.
_BEST_REPLY_CHANCE = 0.98

_NORMAL = NormalDist()


class Guess(IntEnum):
    """Selects the pessimistic, most likely or optimistic value of an uncertain estimate."""

    CAUTIOUS = -1
    BEST = 0
    HOPEFUL = 1


class Outlook(NamedTuple):
    """What one node's link is expected to be like at one spreading factor."""

    packet_chance: float  # that the gateway hears a packet
    reply_chance: float  # that the node hears a reply
    margin_db: float  # of the weaker direction

    @property
    def exchange_chance(self) -> float:
        return max(self.packet_chance * self.reply_chance, 1e-4)


class SignalEstimate:
    def __init__(self, node_noise_db: int = 0) -> None:
        self._uplink = _Uplink()
        self._node_noise = _NodeNoise(node_noise_db)
        self._gateway_noise_db = 0.0
        self._gateway_noises_db: deque[float] = deque(maxlen=_KEPT_NOISES)

    @property
    def packets_heard(self) -> int:
        """How many recent packets the signal estimate is based on."""
        return len(self._uplink.levels_db)

    @property
    def node_noise_db(self) -> int:
        """The likely noise at the node, in dB above the thermal noise floor."""
        return self._node_noise.quantile_db(0.5)

    @property
    def downlink_deficit_db(self) -> float:
        """How many dB less signal margin the downlink has than the uplink, or 0 if it has more."""
        return max(self.node_noise_db - self._gateway_noise_db, 0)

    def outlook(self, spreading_factor: int, guess: Guess) -> Outlook:
        uplink = self._uplink
        doubt_db = uplink.fading_db / math.sqrt(self.packets_heard) + _LEAST_DOUBT_DB
        up_db = uplink.level_db - LOWEST_SNR_DB[spreading_factor] + guess * doubt_db
        node_noise_db = self._node_noise.quantile_db(0.5 - guess * _NOISE_DOUBT)
        down_db = up_db + self._gateway_noise_db - node_noise_db
        clear = uplink.clear_share(spreading_factor)
        clear_at_node = 1 - self._node_noise.shared_interference_chance * (1 - clear)
        return Outlook(
            clear * uplink.strong_share(up_db),
            clear_at_node * uplink.strong_share(down_db),
            min(up_db, down_db),
        )

    def note_packet(self, reception: Reception, spreading_factor: int, now: int) -> bool:
        """Adds an authenticated packet. Returns True if its signal is so different that the
        earlier measurements were discarded.
        """
        self._node_noise.fade(now)
        if (measured_db := noise_db(reception)) is not None:
            self._gateway_noises_db.append(measured_db)
            self._gateway_noise_db = fmean(self._gateway_noises_db)
        # Noise at the gateway costs as much sensitivity as a weaker signal would.
        rssi_dbm = reception.rssi_dbm - self._gateway_noise_db
        margin = margin_db(rssi_dbm, reception.snr_db, spreading_factor)
        return self._uplink.note_heard(spreading_factor, LOWEST_SNR_DB[spreading_factor] + margin)

    def note_lost_packets(self, spreading_factor: int, count: int, are_chunks: bool) -> None:
        self._uplink.note_lost(spreading_factor, count, are_chunks)

    def note_reply(self, spreading_factor: int, was_heard: bool) -> None:
        uplink = self._uplink
        quiet_margin_db = uplink.level_db + self._gateway_noise_db - LOWEST_SNR_DB[spreading_factor]
        self._node_noise.note_reply(
            was_heard,
            lambda noise: uplink.strong_share(quiet_margin_db - noise),
            uplink.clear_share(spreading_factor),
        )


@dataclass
class _Counts:
    """One node's packets at one spreading factor. Old packets decay exponentially."""

    heard: float = 0
    lost: float = 0
    lost_as_short: float = 0  # like `lost`, but a long packet counts as less than one
    jammed: float = 0  # the part of `lost_as_short` that is blamed on interference

    def decay(self) -> None:
        kept = 1 - 1 / _KEPT_PACKETS
        self.heard *= kept
        self.lost *= kept
        self.lost_as_short *= kept


class _Uplink:
    """Fits a normal distribution to the SNR of a node's packets, the lost ones included."""

    def __init__(self) -> None:
        self.levels_db: deque[float] = deque(maxlen=_KEPT_PACKETS)  # of the packets heard
        self.level_db = 0.0  # the mean of all packets, heard or not
        self.fading_db = float(_USUAL_FADING_DB)  # the standard deviation
        self._counts: dict[int, _Counts] = defaultdict(_Counts)

    def strong_share(self, margin_db: float) -> float:
        """Returns the share of packets that are strong enough to hear, at this mean margin."""
        return _NORMAL.cdf(margin_db / self.fading_db)

    def clear_share(self, spreading_factor: int) -> float:
        """Returns the share of packets that meet no interference.

        Another network may disturb one spreading factor far more than the rest, so each is counted
        separately. A rarely used spreading factor leans on the average over all of them.
        """
        heard = sum(counts.heard for counts in self._counts.values())
        jammed = sum(counts.jammed for counts in self._counts.values())
        overall = _blend(heard, heard + jammed, _USUAL_CLEAR_SHARE, _USUAL_CLEAR_WEIGHT)
        own = self._counts.get(spreading_factor) or _Counts()
        return _blend(own.heard, own.heard + own.jammed, overall, _OTHER_FACTORS_WEIGHT)

    def note_lost(self, spreading_factor: int, count: int, are_chunks: bool) -> None:
        counts = self._counts[spreading_factor]
        counts.lost += count
        counts.lost_as_short += count * (_LOST_CHUNK_WEIGHT if are_chunks else 1)

    def note_heard(self, spreading_factor: int, level_db: float) -> bool:
        """Adds a packet's SNR. Returns True if the level has jumped, as when an antenna moves."""
        self.levels_db.append(level_db)
        levels_db = list(self.levels_db)
        since_change = self._packets_since_change(levels_db)
        if since_change:
            levels_db = levels_db[-since_change:]
            self.levels_db = deque(levels_db, _KEPT_PACKETS)
            self._counts.clear()
        for counts in self._counts.values():
            counts.decay()
        self._counts[spreading_factor].heard += since_change or 1
        mean_db = fmean(levels_db)
        if since_change or len(levels_db) == 1:
            self.level_db = mean_db
        squares = math.dist(levels_db, [mean_db] * len(levels_db)) ** 2
        variance = _blend(squares, len(levels_db) - 1, _USUAL_FADING_DB**2, _USUAL_FADING_WEIGHT)
        self.fading_db = math.sqrt(variance)
        self._fit(mean_db)
        return since_change > 0

    def _fit(self, heard_mean_db: float) -> None:
        """Moves the mean level one step towards its most likely value (expectation maximisation).

        Near the sensitivity limit only the stronger packets are heard, so their mean is too high.
        To correct it, the lost packets are split into weak and jammed ones, and the weak ones enter
        the mean at their expected level below the limit.
        """
        packets = sum(counts.heard for counts in self._counts.values())
        excess_db = packets * (heard_mean_db - self.level_db)
        for factor, counts in self._counts.items():
            score = (LOWEST_SNR_DB[factor] - self.level_db) / self.fading_db
            weak_share = _NORMAL.cdf(score)
            lost_share = 1 - self.clear_share(factor) * (1 - weak_share)
            counts.jammed = counts.lost_as_short * (1 - weak_share / lost_share)
            sent = counts.lost / lost_share
            packets += sent * weak_share
            excess_db -= sent * self.fading_db * _NORMAL.pdf(score)
        self.level_db += excess_db / packets

    def _packets_since_change(self, levels_db: list[float]) -> int:
        """Returns how many of the newest packets stand out from the earlier ones, or 0."""
        for count in _NEWEST_PACKETS:
            old, new = levels_db[:-count], levels_db[-count:]
            if not old:
                break
            error_db = max(self.fading_db, _USUAL_FADING_DB) * math.sqrt(1 / count + 1 / len(old))
            if abs(fmean(new) - fmean(old)) > _CHANGE_STANDARD_ERRORS * error_db:
                return count
        return 0


class _NodeNoise:
    """A Bayes filter that infers the noise at the node from the replies that get lost.

    Replies are also lost to interference, which may or may not reach the node as it does the
    gateway. So each noise level, in whole dB, has two probabilities: `_sharing` for a node that
    suffers the gateway's interference, and `_spared` for a node that does not.
    """

    def __init__(self, remembered_db: int) -> None:
        tail = [_CHANCE_PER_DB**noise for noise in range(_MOST_NOISE_DB + 1)]
        self._prior = [(1 - _QUIET_CHANCE) * each / sum(tail) / 2 for each in tail]
        self._prior[0] += _QUIET_CHANCE / 2
        start = self._prior
        if remembered_db:
            start = [0.0] * len(tail)
            start[min(remembered_db, _MOST_NOISE_DB)] = 1 / 2
        self._sharing, self._spared = start, start
        self._faded_at: int | None = None

    @property
    def shared_interference_chance(self) -> float:
        return sum(self._sharing)

    def quantile_db(self, quantile: float) -> int:
        total = 0.0
        for noise, (sharing, spared) in enumerate(zip(self._sharing, self._spared, strict=True)):
            total += sharing + spared
            if total >= quantile:
                return noise
        return _MOST_NOISE_DB

    def fade(self, now: int) -> None:
        elapsed_ms = 0 if self._faded_at is None else max(now - self._faded_at, 0)
        kept, self._faded_at = 0.5 ** (elapsed_ms / _NOISE_HALF_LIFE_MS), now
        self._sharing, self._spared = (
            [kept * old + (1 - kept) * prior for old, prior in zip(each, self._prior, strict=True)]
            for each in (self._sharing, self._spared)
        )

    def note_reply(
        self, was_heard: bool, strong_share: Callable[[int], float], clear_share: float
    ) -> None:
        """Updates the probability of each noise level, given that a reply was heard or lost.

        `strong_share(noise_db)` is the share of replies strong enough to hear at that noise level.
        `clear_share` is the share of packets that escape interference at the gateway.
        """
        sharing, spared = [], []
        for noise in range(_MOST_NOISE_DB + 1):
            chance = _BEST_REPLY_CHANCE * strong_share(noise)
            jammed_chance = chance * clear_share
            sharing.append(
                self._sharing[noise] * (jammed_chance if was_heard else 1 - jammed_chance)
            )
            spared.append(self._spared[noise] * (chance if was_heard else 1 - chance))
        if total := sum(sharing) + sum(spared):
            self._sharing = [each / total for each in sharing]
            self._spared = [each / total for each in spared]


def _blend(total: float, count: float, usual: float, usual_weight: float) -> float:
    """Returns the mean `total / count`, as if `usual` had also been seen `usual_weight` times."""
    return (total + usual * usual_weight) / (count + usual_weight)
