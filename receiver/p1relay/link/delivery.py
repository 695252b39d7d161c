"""Estimates the share of one node's frames that each spreading factor would deliver.

Two sources are blended. The *forecast* compares the airtime that a frame would take, retries
included, with what the duty cycle allows. The *record* counts the frames that each rate has in fact
delivered. After some minutes the record outweighs the forecast, so a wrong forecast is soon
corrected. The record decays over hours, so a rate that did badly is eventually tried again.
"""

from collections import defaultdict, deque
from collections.abc import Sequence
from statistics import median

from p1link.airtime import airtime_us
from p1link.pacer import Pacer
from p1relay.link.estimate import SignalEstimate

_USUAL_INTERVAL_MS, _USUAL_FRAME_BYTES, _USUAL_REPLY_BYTES = 10_000, 24, 10
_KEPT_FRAMES = 32
# Replies per frame are capped, since a node that misses more of them skips frames instead.
_MOST_REPLIES = 4

# A frame takes p ** -_RETRY_EXPONENT tries, where p is the chance that a packet and its reply both
# arrive. The exponent exceeds 1 because failures cause extra traffic: the node searches for the
# gateway, and skipped frames make the next one harder to predict.
_RETRY_EXPONENT = 1.4
# This exponent shapes the curve from load to delivery ratio. At a load of exactly the duty cycle,
# about 90% of frames arrive, because retries come in bursts.
_SATURATION_EXPONENT = 6

# Other nodes cause collisions and compete for replies. A node's airtime grows by this fraction when
# the other nodes use the gateway's whole duty cycle.
_CROWDING = 0.6

_FORECAST_WEIGHT_MS = 360_000
_RECORD_HALF_LIFE_MS = 3_600_000
_OUTAGE_MS = 150_000  # An outage is recorded as this much time in which no frame was delivered.


class DeliveryEstimate:
    def __init__(self, factors: Sequence[int], pacer: Pacer) -> None:
        self.interval_ms = _USUAL_INTERVAL_MS  # between the meter's frames
        # For each spreading factor, the load is the airtime needed to deliver every frame, as a
        # share of what the duty cycle allows. The gateway and the node each have their own.
        self.gateway_load: dict[int, float] = {}
        self._node_load: dict[int, float] = {}
        self._factors = factors
        self._pacer = pacer
        # These are the recent frames' sizes in bytes, as transmitted.
        self._frame_sizes = deque([_USUAL_FRAME_BYTES] * 2, _KEPT_FRAMES)
        # Each gap between two frames is kept as its length in ms and in frame numbers.
        self._gaps = deque([(_USUAL_INTERVAL_MS, 1)] * 2, _KEPT_FRAMES)
        self._newest_frame: tuple[int, int] | None = None  # its number, and when it began
        # These hold the frames read and the frames delivered at each spreading factor. Each frame
        # counts as one meter interval, so that fast and slow meters are weighted alike.
        self._read_ms: dict[int, float] = defaultdict(float)
        self._delivered_ms: dict[int, float] = defaultdict(float)
        self._updated_at = 0

    def share(self, factor: int, others_load: float) -> float:
        """Returns the expected delivery ratio at the spreading factor `factor`.

        `others_load` is the share of the gateway's duty cycle that the other nodes take.
        """
        node_load = self._node_load[factor] * (1 + _CROWDING * others_load)
        load = max(node_load, self.gateway_load[factor] + others_load)
        forecast: float = (1 + load**_SATURATION_EXPONENT) ** (-1 / _SATURATION_EXPONENT)
        delivered_ms = self._delivered_ms[factor] + forecast * _FORECAST_WEIGHT_MS
        return delivered_ms / (self._read_ms[factor] + _FORECAST_WEIGHT_MS)

    def forecast_weight(self, factor: int) -> float:
        """Returns the forecast's weight in `share`: 1 for an untried rate, and less with use."""
        return _FORECAST_WEIGHT_MS / (self._read_ms[factor] + _FORECAST_WEIGHT_MS)

    def update(self, signal: SignalEstimate, now: int) -> None:
        """Recomputes the loads from the signal, and decays the counts of past frames."""
        kept = 0.5 ** (max(now - self._updated_at, 0) / _RECORD_HALF_LIFE_MS)
        self._updated_at = now
        frame_bytes = round(median(self._frame_sizes))
        for factor in self._factors:
            self._read_ms[factor] *= kept
            self._delivered_ms[factor] *= kept
            up, down = (max(chance, 0.001) for chance in signal.chances(factor))
            tries = (up * down) ** -_RETRY_EXPONENT
            self._node_load[factor] = tries * self._load(frame_bytes, factor)
            replies = min(1 / down, _MOST_REPLIES)
            self.gateway_load[factor] = replies * self._load(_USUAL_REPLY_BYTES, factor)

    def note_frame_size(self, size: int) -> None:
        self._frame_sizes.append(size)

    def note_frame_number(self, number: int, now: int) -> None:
        """Estimates the meter's interval from the numbers that the node gives its frames."""
        last = self._newest_frame
        if last is not None and number == last[0]:
            return
        self._newest_frame = number, now
        if last is not None:
            self._gaps.append((now - last[1], (number - last[0]) % 256))
            # The shortest and longest gaps are dropped as outliers, which a pause of the meter or a
            # wrapped frame number can cause.
            usual = sorted(self._gaps, key=lambda gap: gap[0] / gap[1])[1:-1]
            self.interval_ms = max(sum(gap[0] for gap in usual) // sum(gap[1] for gap in usual), 1)

    def record_frame(self, factor: int, frames_read: int) -> None:
        """Records one delivered frame, out of `frames_read` since the previous delivery."""
        self._read_ms[factor] += frames_read * self.interval_ms
        self._delivered_ms[factor] += self.interval_ms

    def record_outage(self, factor: int) -> None:
        self._read_ms[factor] += _OUTAGE_MS

    def clear_record(self) -> None:
        self._read_ms.clear()
        self._delivered_ms.clear()

    def _load(self, size: int, factor: int) -> float:
        """Returns the share of the allowed airtime that one `size`-byte packet per frame takes."""
        return self._pacer.earning_time_ms(airtime_us(size, factor)) / self.interval_ms
