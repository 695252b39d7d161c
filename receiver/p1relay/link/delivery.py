"""What share of one node's frames each spreading factor is expected to deliver.

Two sources are blended. The *forecast* sets the airtime that a frame would take, retries included,
against what the duty cycle allows. The *record* counts the frames that each rate has in fact
delivered. A few minutes of record outweigh the forecast, so whatever the forecast gets wrong is
soon corrected. Records fade over hours, so a rate that did badly is tried again in time.
"""

from collections import defaultdict, deque
from collections.abc import Sequence
from statistics import median

from p1link.airtime import airtime_us
from p1link.pacer import Pacer
from p1relay.link.estimate import SignalEstimate

_USUAL_INTERVAL_MS, _USUAL_FRAME_BYTES, _USUAL_REPLY_BYTES = 10_000, 24, 10
_KEPT_FRAMES = 32
_MOST_REPLIES = 4  # for a frame; a node that hears fewer skips frames instead

# Tries for a frame go as the chance of an exchange to this power. It is more than 1 because
# failures also bring probes, sweeps, and larger jumps for the predictor to ask about.
_RETRY_EXPONENT = 1.4
# A duty cycle that just pays for the mean frame delivers about 90%, since retries come in runs.
_SATURATION_EXPONENT = 6

# Other nodes collide with this one, and take replies that it needs. This is how much its retries
# grow when they use the gateway's whole duty cycle.
_CROWDING = 0.6

_FORECAST_WEIGHT_MS = 360_000
_RECORD_HALF_LIFE_MS = 3_600_000
_OUTAGE_MS = 150_000  # what an outage counts as, in lost frames


class DeliveryEstimate:
    def __init__(self, factors: Sequence[int], pacer: Pacer) -> None:
        self.interval_ms = _USUAL_INTERVAL_MS  # between the meter's frames
        # By spreading factor: the share of the gateway's duty cycle that every frame would take.
        self.gateway_load: dict[int, float] = {}
        self._node_load: dict[int, float] = {}  # the same, of the node's duty cycle
        self._factors = factors
        self._pacer = pacer
        self._frame_sizes = deque([_USUAL_FRAME_BYTES] * 2, _KEPT_FRAMES)  # on air
        self._gaps = deque([(_USUAL_INTERVAL_MS, 1)] * 2, _KEPT_FRAMES)  # in ms, and in frames
        self._newest_frame: tuple[int, int] | None = None  # its number, and when it began
        # The record, by spreading factor. Frames count as the time that they stand for.
        self._read_ms: dict[int, float] = defaultdict(float)
        self._delivered_ms: dict[int, float] = defaultdict(float)
        self._updated_at = 0

    def share(self, factor: int, others_load: float) -> float:
        """`others_load` is the share of the gateway's duty cycle that the other nodes take."""
        node_load = self._node_load[factor] * (1 + _CROWDING * others_load)
        load = max(node_load, self.gateway_load[factor] + others_load)
        forecast: float = (1 + load**_SATURATION_EXPONENT) ** (-1 / _SATURATION_EXPONENT)
        delivered_ms = self._delivered_ms[factor] + forecast * _FORECAST_WEIGHT_MS
        return delivered_ms / (self._read_ms[factor] + _FORECAST_WEIGHT_MS)

    def forecast_weight(self, factor: int) -> float:
        """1 for a rate with no record, and less the longer its record is."""
        return _FORECAST_WEIGHT_MS / (self._read_ms[factor] + _FORECAST_WEIGHT_MS)

    def update(self, signal: SignalEstimate, now: int) -> None:
        """Renews the forecast, and lets the record fade."""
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
        """The node numbers every frame that it reads, which gives the meter's interval."""
        last = self._newest_frame
        if last is not None and number == last[0]:
            return
        self._newest_frame = number, now
        if last is not None:
            self._gaps.append((now - last[1], (number - last[0]) % 256))
            # The extremes are left out, since a meter that paused or a wrapped number makes one.
            usual = sorted(self._gaps, key=lambda gap: gap[0] / gap[1])[1:-1]
            self.interval_ms = max(sum(gap[0] for gap in usual) // sum(gap[1] for gap in usual), 1)

    def record_frame(self, factor: int, frames_read: int) -> None:
        """One frame has arrived, of so many that the node has read since the last."""
        self._read_ms[factor] += frames_read * self.interval_ms
        self._delivered_ms[factor] += self.interval_ms

    def record_outage(self, factor: int) -> None:
        self._read_ms[factor] += _OUTAGE_MS

    def clear_record(self) -> None:
        self._read_ms.clear()
        self._delivered_ms.clear()

    def _load(self, size: int, factor: int) -> float:
        """The share of a duty cycle that one such packet for every frame takes."""
        return self._pacer.earning_time_ms(airtime_us(size, factor)) / self.interval_ms
