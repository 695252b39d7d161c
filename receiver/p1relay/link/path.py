"""What the gateway knows of the way to one node: how strong it is, and when the node is due."""

from collections import deque
from collections.abc import Callable, Sequence
from statistics import median

from p1link import packets
from p1link.airtime import airtime_us
from p1link.pacer import Pacer
from p1link.rendezvous import patience_ms
from p1link.settings import RadioSettings
from p1relay.link.quality import LOWEST_SNR_DB

# Below the first margin, retries cost more than the next spreading factor does. The second is
# kept where the duty cycle can pay for it.
_LEAST_MARGIN_DB, _GOOD_MARGIN_DB = 1.5, 4.5
_SLOWER_BEYOND_DB, _FASTER_BEYOND_DB = 1, 1.5  # the hysteresis
_FIRST_SAMPLES, _SAMPLES = 4, 24
# Near the limit only the lucky packets are heard, so the lost ones count too, as just too weak.
_NEAR_LIMIT_DB, _LOST_AT_DB, _MOST_LOST = 5, -2, 6
_RETRIES_AND_QUESTIONS = 1.5
_USUAL_INTERVAL_MS, _USUAL_FRAME_BYTES = 10_000, 35

_CHUNKS_MISSED = 3
# In units of the patience.
_GONE_AFTER, _FIXED_NODE_MISSING_AFTER = 10, 20
_FIXED_GRACE_MS = 60 * 60_000  # finding a fixed node again takes long, so it is given up late
_TRIAL_MS, _BARRED_MS = 5 * 60_000, 30 * 60_000


class NodePath:
    def __init__(
        self, settings: RadioSettings, pacer: Pacer, need: int | None, is_fixed: bool, now: int
    ) -> None:
        """`need` and `is_fixed` are from before a restart."""
        self.need = need  # the fastest spreading factor that serves it; None until it is heard
        self.is_fixed = is_fixed  # it cannot follow a MOVE
        self.heard_at: int | None = None
        self.frame_bytes = _USUAL_FRAME_BYTES  # on air, for its usual frame
        self._settings = settings
        self._pacer = pacer
        self._snrs_db: deque[float] = deque(maxlen=_SAMPLES)
        self._intervals_ms = deque([_USUAL_INTERVAL_MS], maxlen=9)
        self._frame_at: int | None = None
        self._pause_ms = 0  # that the node may leave without any packet being lost
        self._trial: tuple[int, int] | None = None  # a faster spreading factor, and since when
        self._fastest, self._barred_until = settings.spreading_factors[0], now
        self.expect(need or settings.spreading_factor, now)

    @property
    def interval_ms(self) -> int:
        """Between the meter's frames."""
        return round(median(self._intervals_ms))

    def is_missing(self, now: int) -> bool:
        return now >= self.missing_at

    def is_gone(self, now: int) -> bool:
        """For so long that the others need not stay slow for it."""
        return now >= self._gone_at

    def expect(self, spreading_factor: int, from_ms: int) -> None:
        """The node has been told to be silent until then."""
        patience = patience_ms(self._settings, spreading_factor, self._pacer)
        missing_after = _FIXED_NODE_MISSING_AFTER if self.is_fixed else 1
        self.missing_at = from_ms + self._pause_ms + missing_after * patience
        self._gone_at = self.missing_at + _GONE_AFTER * patience + self.is_fixed * _FIXED_GRACE_MS

    def note_frame(self, steps: int, now: int) -> None:
        if self._frame_at is not None:
            self._intervals_ms.append(max((now - self._frame_at) // steps, 1))
        self._frame_at = now

    def note_packet(
        self, kind: int, rate: RadioSettings, snr_db: float, lost: int, now: int
    ) -> None:
        """An authentic and new one, heard at `rate` after `lost` others."""
        if self.is_missing(now):
            self._start_afresh(now)
        limit_db = LOWEST_SNR_DB[rate.spreading_factor]
        if lost and min(snr_db, median([*self._snrs_db, snr_db])) < limit_db + _NEAR_LIMIT_DB:
            self._snrs_db += [limit_db + _LOST_AT_DB] * min(lost, _MOST_LOST)
        self._snrs_db.append(snr_db)
        self._pause_ms = self.interval_ms
        if kind not in (packets.SPARSE, packets.ANSWER):  # long chunks may follow
            chunk_ms = self._pacer.earning_time_ms(rate.airtime_us(rate.packet_limit))
            self._pause_ms += _CHUNKS_MISSED * chunk_ms
        if kind == packets.STATUS:
            self._pause_ms = max(self._pause_ms, packets.HEARTBEAT_MS)
        self.heard_at = now
        self.expect(rate.spreading_factor, now)

    def review(self, spreading_factor: int, node_count: int, now: int) -> None:
        """Updates `need`, after a packet at this spreading factor."""
        if self.is_fixed:
            self.need = spreading_factor
            return
        if now >= self._barred_until and self._fastest > self._settings.spreading_factors[0]:
            self._fastest, self._barred_until = self._fastest - 1, now + _BARRED_MS
        factors = [each for each in self._settings.spreading_factors if each >= self._fastest]

        def suited(snr_db: float) -> int:
            return _suited(factors, snr_db, lambda factor: self._affords(factor, node_count))

        snr_db, count, need = median(self._snrs_db), len(self._snrs_db), self.need
        if need is None or count < _FIRST_SAMPLES:
            need = suited(snr_db)
        elif count >= _SAMPLES // 2:
            need = min(need, suited(snr_db - _FASTER_BEYOND_DB))
        self.need = max(need, suited(snr_db + _SLOWER_BEYOND_DB))

    def note_move(self, old: int, new: int, now: int) -> None:
        self._trial = (new, now) if new < old else None

    def _start_afresh(self, now: int) -> None:
        """A rate that lost the node at once is barred for a while. That covers what the gateway
        cannot measure, such as noise at the node."""
        self._snrs_db.clear()
        if self._trial is not None and self.missing_at < self._trial[1] + _TRIAL_MS:
            self._fastest = min(self._trial[0] + 1, self._settings.spreading_factors[-1])
            self._barred_until = now + _BARRED_MS
        self._trial = None

    def _affords(self, factor: int, node_count: int) -> bool:
        """Whether the duty cycles of both ends allow every frame at this spreading factor."""
        replies_us = node_count * airtime_us(packets.OVERHEAD, factor)
        busiest_us = max(airtime_us(self.frame_bytes, factor), replies_us)
        return _RETRIES_AND_QUESTIONS * self._pacer.earning_time_ms(busiest_us) <= self.interval_ms


def _suited(factors: Sequence[int], snr_db: float, is_affordable: Callable[[int], bool]) -> int:
    for factor in factors[:-1]:
        margin_db = snr_db - LOWEST_SNR_DB[factor]
        if margin_db >= _GOOD_MARGIN_DB:
            return factor
        if margin_db >= _LEAST_MARGIN_DB and not is_affordable(factor + 1):
            return factor
    return factors[-1]
