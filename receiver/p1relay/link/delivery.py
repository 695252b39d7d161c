"""Estimates the share of one node's frames that each spreading factor would deliver.

The estimate blends two sources. The *forecast* compares the airtime that a frame would take,
retries included, with what the duty cycle allows. The *record* counts the frames that each
spreading factor has in fact delivered. After some minutes the record outweighs the forecast, so a
wrong forecast is soon corrected. The record decays over hours, so a spreading factor that did badly
is eventually tried again.
"""

from collections import defaultdict, deque
from collections.abc import Sequence
from statistics import median

from p1link.airtime import airtime_us
from p1link.pacer import Pacer
from p1relay.link.estimate import SignalEstimate

_USUAL_INTERVAL_MS, _USUAL_FRAME_BYTES, _USUAL_REPLY_BYTES = 10_000, 24, 10
_KEPT_FRAMES = 32
# The estimate assumes at most this many replies per frame. A node that misses replies more often
# falls behind and skips frames, so the gateway's airtime grows no further.
_MOST_REPLIES = 4

# A frame takes p ** -_RETRY_EXPONENT tries, where p is the chance that a packet and its reply both
# arrive. The exponent exceeds 1 because failures cause extra traffic. The node searches for the
# gateway at other spreading factors, and after skipped frames it must send more of the next frame.
_RETRY_EXPONENT = 1.4
# This exponent sets how sharply the delivery ratio falls once a node needs more airtime than the
# duty cycle allows. A node that needs exactly the allowed airtime delivers only about 90% of its
# frames, because retries come in bursts.
_SATURATION_EXPONENT = 6

# Nodes collide with each other and compete for the gateway's replies. One node's airtime grows by
# this fraction when the replies to the other nodes use the gateway's whole duty cycle.
_CROWDING = 0.6

_FORECAST_WEIGHT_MS = 360_000
_RECORD_HALF_LIFE_MS = 3_600_000
# Each time that a node stops getting through, this much time without a delivered frame is counted
# against the spreading factor in use.
_OUTAGE_MS = 150_000


class DeliveryEstimate:
    def __init__(self, factors: Sequence[int], pacer: Pacer) -> None:
        self.interval_ms = _USUAL_INTERVAL_MS  # the time from one meter frame to the next
        # A load is the airtime needed to deliver every frame, as a share of what the duty cycle
        # allows. Both dicts map a spreading factor to a load: one for the gateway's replies, and
        # one for the node's packets.
        self.gateway_load: dict[int, float] = {}
        self._node_load: dict[int, float] = {}
        self._factors = factors
        self._pacer = pacer
        # These are the recent frames' sizes in bytes, as transmitted.
        self._frame_sizes = deque([_USUAL_FRAME_BYTES] * 2, _KEPT_FRAMES)
        # Each entry compares two successive frames that the gateway heard: how many ms apart they
        # were, and by how much the frame number rose.
        self._gaps = deque([(_USUAL_INTERVAL_MS, 1)] * 2, _KEPT_FRAMES)
        # This is the newest frame's number, and the time at which its first packet arrived.
        self._newest_frame: tuple[int, int] | None = None
        # For each spreading factor, these sum the frames that the node read from the meter and the
        # frames that reached the gateway. Each frame adds `interval_ms`, so that a minute of
        # evidence weighs the same for a fast meter as for a slow one.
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
        """Returns how much of the estimated delivery ratio is calculated rather than observed.

        The result is 1 for an untried spreading factor, and falls as frames are sent at that
        factor.
        """
        return _FORECAST_WEIGHT_MS / (self._read_ms[factor] + _FORECAST_WEIGHT_MS)

    def update(self, signal: SignalEstimate, now: int) -> None:
        """Recomputes the airtime that the node and the gateway would need at each spreading factor.

        It also decays the counts of past frames, so that old results matter less.
        """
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
        """Updates the estimated time between the meter's frames, from a frame's sequence number."""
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
        """Records a delivered frame, and counts the other `frames_read` - 1 frames as lost."""
        self._read_ms[factor] += frames_read * self.interval_ms
        self._delivered_ms[factor] += self.interval_ms

    def record_outage(self, factor: int) -> None:
        self._read_ms[factor] += _OUTAGE_MS

    def clear_record(self) -> None:
        self._read_ms.clear()
        self._delivered_ms.clear()

    def _load(self, size: int, factor: int) -> float:
        """Returns the share of the allowed airtime that is used by sending one packet of `size`
        bytes for each meter frame.
        """
        return self._pacer.earning_time_ms(airtime_us(size, factor)) / self.interval_ms
