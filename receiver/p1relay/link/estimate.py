"""Estimates one node's signal, and what share of its packets and of the replies would arrive.

The gateway can detect the loss of either: a gap in the node's packet counter means a lost packet,
and a repeated packet means a lost reply. What matters is the cause. A higher spreading factor cures
a weak signal, but it makes interference worse.

A *level* is the signal's strength above the gateway's noise. It comes from the RSSI, because a
chip's SNR saturates on a strong signal, and falls whenever another transmitter interferes.
"""

from collections import defaultdict, deque
from statistics import NormalDist
from typing import NamedTuple

from p1link.radio import Reception
from p1relay.link.quality import LOWEST_SNR_DB, QUIET_NOISE_DBM, noise_db

# How a packet's level scatters around the mean, in dB.
_FADING = NormalDist(0, 3)
# The level and the gateway's noise are judged from about this many packets.
_RECENT_PACKETS = 32
# A packet that is this far off the mean shows that the path has changed, as when a door closes.
_NEW_PATH_DB = 15
# A fade that has passed may come back, so the range of the level is remembered for this long.
_FADE_REMEMBERED_MS = 600_000
# Interference is judged from about this many packets.
_PAST_PACKETS = 256
# A few packets prove little. Until then, this share of them is taken to escape interference.
_USUAL_CLEAR_SHARE, _FEW_PACKETS = 0.9, 8
# Most nodes are in a quiet place, so each further dB of noise there is less likely.
_MOST_NODE_NOISE_DB, _ODDS_PER_DB = 30, 0.7
# Evidence of noise fades over this many replies, or the gateway would never learn that it stopped.
_NOISE_REMEMBERED_REPLIES = 1000
# Only so many replies to one packet count, since a burst of interference can take all its retries.
_TELLING_TRIES = 2
_SURPRISES = 0.015  # This share of the replies defies any forecast, so one must prove little.


class Outlook(NamedTuple):
    """What one node's link is expected to be like at one spreading factor."""

    packet_chance: float  # that the gateway hears a packet
    reply_chance: float  # that the node hears a reply

    @property
    def tries(self) -> float:
        """How often the node must send a packet until it hears the reply."""
        return 1 / max(self.packet_chance * self.reply_chance, 1e-4)


class SignalEstimate:
    def __init__(self, node_noise_db: int = 0) -> None:
        self._node_noise = _NodeNoise(node_noise_db)
        self._replies_lost_in_a_row = 0
        self._signal_db = 0.0  # the mean of recent packets, heard or not, above the thermal floor
        self._packets = 0.0  # how many packets that mean is based on
        self._signals_db: deque[tuple[int, float]] = deque()  # its recent values, with their times
        self._gateway_noise_db = 0.0
        self._gateway_noises_db: deque[float] = deque(maxlen=_RECENT_PACKETS)
        # By spreading factor, the packets that were heard and those lost to interference.
        self._heard: dict[int, float] = defaultdict(float)
        self._jammed: dict[int, float] = defaultdict(float)

    @property
    def node_noise_db(self) -> int:
        """The likeliest noise at the node, in dB above the thermal floor."""
        return self._node_noise.likeliest.noise_db

    @property
    def downlink_deficit_db(self) -> float:
        """How many dB less signal margin the downlink has than the uplink, or 0 if it has more."""
        return max(self.node_noise_db - self._gateway_noise_db, 0)

    @property
    def trough_db(self) -> float:
        """The lowest level of the last minutes, relative to the present one."""
        return min(signal_db for _, signal_db in self._signals_db) - self._signal_db

    @property
    def peak_db(self) -> float:
        """How much higher the level was in the last minutes, beyond what chance would explain."""
        highest_db = max(signal_db for _, signal_db in self._signals_db)
        return max(highest_db - self._signal_db - _FADING.stdev, 0)

    def margin_db(self, factor: int) -> float:
        """Returns the margin of the weaker direction."""
        return _margin_db(self._signal_db, max(self._gateway_noise_db, self.node_noise_db), factor)

    def outlook(self, factor: int, gain_db: float = 0, clear_share: float | None = None) -> Outlook:
        """`gain_db` and `clear_share` suppose another level, or another channel's interference."""
        clear = self.clear_share(factor) if clear_share is None else clear_share
        quiet_margin_db = _margin_db(self._signal_db + gain_db, 0, factor)
        return Outlook(
            clear * _FADING.cdf(quiet_margin_db - self._gateway_noise_db),
            self._node_noise.likeliest.reply_chance(quiet_margin_db, clear),
        )

    def note_packet(self, reception: Reception, factor: int, now: int) -> None:
        # Interference raises the noise of some packets only, so the lower quartile ignores it.
        self._gateway_noises_db.append(noise_db(reception) or 0)
        self._gateway_noise_db = sorted(self._gateway_noises_db)[len(self._gateway_noises_db) // 4]
        signal_db = reception.rssi_dbm - QUIET_NOISE_DBM
        if abs(signal_db - self._signal_db) > _NEW_PATH_DB:
            self._packets = 0
        self._add_to_mean(signal_db, 1)
        self._signals_db.append((now, self._signal_db))
        while self._signals_db[0][0] < now - _FADE_REMEMBERED_MS:
            self._signals_db.popleft()
        for counts in (self._heard, self._jammed):
            for each in counts:
                counts[each] *= 1 - 1 / _PAST_PACKETS
        self._heard[factor] += 1

    def note_lost_packets(self, count: int, factor: int, then_heard: Reception) -> None:
        """Blames lost packets partly on a weak signal and partly on interference, by their odds.

        Near the limit only the stronger packets are heard, so their mean is too high. The weak ones
        correct it, by entering it at their expected strength.
        """
        # The mean lags behind a fade, which the packet after the loss may show.
        signal_db = min(
            (self._signal_db + then_heard.rssi_dbm - QUIET_NOISE_DBM) / 2, self._signal_db
        )
        margin_db = _margin_db(signal_db, self._gateway_noise_db, factor)
        weak_share = _FADING.cdf(-margin_db)
        weak = count * weak_share / (1 - self.clear_share(factor) * (1 - weak_share))
        self._jammed[factor] += count - weak
        if weak:
            below_db = _FADING.variance * _FADING.pdf(margin_db) / weak_share
            self._add_to_mean(signal_db - below_db, weak)

    def note_reply(self, factor: int, was_heard: bool) -> None:
        if self._replies_lost_in_a_row < _TELLING_TRIES:
            quiet_margin_db = _margin_db(self._signal_db, 0, factor)
            self._node_noise.note_reply(was_heard, quiet_margin_db, self.clear_share(factor))
        self._replies_lost_in_a_row = 0 if was_heard else self._replies_lost_in_a_row + 1

    def _add_to_mean(self, signal_db: float, packets: float) -> None:
        self._signal_db += (signal_db - self._signal_db) * packets / (self._packets + packets)
        self._packets = min(self._packets + packets, _RECENT_PACKETS)

    def clear_share(self, factor: int) -> float:
        """Returns the share of packets that meet no interference.

        Another network may disturb one spreading factor far more than the rest, so each is counted
        separately. A rarely used one leans on the average over all of them.
        """
        overall = _share(sum(self._heard.values()), sum(self._jammed.values()), _USUAL_CLEAR_SHARE)
        return _share(self._heard[factor], self._jammed[factor], overall)


class _Place(NamedTuple):
    """What it may be like at the node."""

    noise_db: int
    is_jammed: bool  # whether the interference at the gateway reaches the node too

    def reply_chance(self, quiet_margin_db: float, clear_share: float) -> float:
        return _FADING.cdf(quiet_margin_db - self.noise_db) * (clear_share if self.is_jammed else 1)


class _NodeNoise:
    """A Bayes filter that infers the noise at the node from the replies that get lost."""

    def __init__(self, remembered_db: int) -> None:
        self.likeliest = _Place(min(remembered_db, _MOST_NODE_NOISE_DB), is_jammed=True)
        self._prior = {
            _Place(noise_db, is_jammed): (1 - _ODDS_PER_DB) * _ODDS_PER_DB**noise_db / 2
            for noise_db in range(_MOST_NODE_NOISE_DB + 1)
            for is_jammed in (True, False)
        }
        self._chances = {
            place: (place.noise_db == self.likeliest.noise_db) / 2 if remembered_db else prior
            for place, prior in self._prior.items()
        }

    def note_reply(self, was_heard: bool, quiet_margin_db: float, clear_share: float) -> None:
        chances = self._chances
        for place, prior in self._prior.items():
            heard = place.reply_chance(quiet_margin_db, clear_share)
            likelihood = _SURPRISES + (1 - 2 * _SURPRISES) * (heard if was_heard else 1 - heard)
            chances[place] = (chances[place] + prior / _NOISE_REMEMBERED_REPLIES) * likelihood
        total = sum(chances.values())
        self._chances = {place: chance / total for place, chance in chances.items()}
        self.likeliest = max(chances, key=chances.__getitem__)


def _margin_db(signal_db: float, noise_db: float, factor: int) -> float:
    return signal_db - noise_db - LOWEST_SNR_DB[factor]


def _share(heard: float, jammed: float, usual_share: float) -> float:
    return (heard + usual_share * _FEW_PACKETS) / (heard + jammed + _FEW_PACKETS)
