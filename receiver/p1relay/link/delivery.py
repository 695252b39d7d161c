"""Estimates the share of one node's frames that each spreading factor would deliver.

The estimate starts as a forecast, which compares the airtime that a frame would take, retries
included, with what the duty cycle allows. The frames that each spreading factor has in fact
delivered then correct the forecast. Those counts decay over hours, so a spreading factor that did
badly is eventually tried again.
"""

from collections import defaultdict, deque
from statistics import median

from p1link.airtime import airtime_us
from p1link.pacer import Pacer
from p1relay.link.estimate import Outlook

_USUAL_INTERVAL_MS, _USUAL_FRAME_BYTES, _USUAL_REPLY_BYTES = 10_000, 24, 10
_KEPT_FRAMES = 32

# If a packet and its reply both arrive with chance p, a frame takes 1 / p tries. The airtime grows
# a little faster than that, since a node that gets no reply also searches for the gateway.
_RETRY_EXPONENT = 1.2
# A node backs off after each failed try. After about this many in a row, it waits so long that it
# loses frames even though it has airtime left.
_TRIES_IN_TIME = 6
# A transmitter that needs exactly the allowed airtime delivers only about 90% of its frames,
# because retries come in bursts. A higher exponent brings that closer to 100%.
_SATURATION_EXPONENT = 8
# Overload at the gateway feeds on itself: nodes skip frames, the next frames then take more
# packets, and those need more replies. So its load is raised to this power.
_OVERLOAD_EXPONENT = 2

# The predicted delivery ratio weighs as much as this many ms of observed deliveries.
_FORECAST_WEIGHT_MS = 700_000
_COUNTS_HALF_LIFE_MS = 3_600_000
# A node's first frame must be sent whole, in long packets that may never get through a weak link.
# After this long without success, the node's predicted delivery ratio is halved.
_STALL_HALVES_FORECAST_MS = 70 * 60_000


class DeliveryEstimate:
    def __init__(self, pacer: Pacer) -> None:
        self.interval_ms = _USUAL_INTERVAL_MS  # the time from one meter frame to the next
        self._pacer = pacer
        self._frame_sizes = deque([_USUAL_FRAME_BYTES] * 2, _KEPT_FRAMES)  # as transmitted
        self._frame_bytes = _USUAL_FRAME_BYTES
        # For each two frames heard in a row: the ms between them, and the rise in frame number.
        self._gaps = deque([(_USUAL_INTERVAL_MS, 1)], _KEPT_FRAMES)
        self._newest_frame: tuple[int, int] | None = None  # its number, and when it was first heard
        # The frames read from the meter and the frames delivered, by spreading factor. Each counts
        # as `interval_ms`, so that a minute of evidence weighs the same for fast and slow meters.
        self._read_ms: dict[int, float] = defaultdict(float)
        self._delivered_ms: dict[int, float] = defaultdict(float)
        self._decayed_at = 0
        self.stalled_ms = 0  # how long the node has been trying to send a whole frame

    def gateway_load(self, factor: int, outlook: Outlook) -> float:
        """Returns the share of the gateway's allowed airtime that replies to this node need."""
        frames = self._node_share(factor, outlook.exchange_chance)
        return frames / max(outlook.reply_chance, 0.01) * self._load(_USUAL_REPLY_BYTES, factor)

    def share(self, factor: int, outlook: Outlook, gateway_load: float) -> float:
        """Returns the expected delivery ratio. `gateway_load` is the sum for all nodes."""
        # A gateway that is out of airtime leaves packets unanswered.
        exchange_chance = outlook.exchange_chance / max(gateway_load, 1)
        forecast = min(
            self._node_share(factor, exchange_chance), _carried(gateway_load**_OVERLOAD_EXPONENT)
        )
        stall = self.stalled_ms / _STALL_HALVES_FORECAST_MS
        forecast_ms = forecast / (1 + stall**2) * _FORECAST_WEIGHT_MS
        return (self._delivered_ms[factor] + forecast_ms) / (
            self._read_ms[factor] + _FORECAST_WEIGHT_MS
        )

    def note_frame_size(self, size: int) -> None:
        self._frame_sizes.append(size)
        self._frame_bytes = round(median(self._frame_sizes))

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
            usual = sorted(self._gaps, key=lambda gap: gap[0] / gap[1])[1:-1] or self._gaps
            self.interval_ms = max(sum(gap[0] for gap in usual) // sum(gap[1] for gap in usual), 1)

    def count_frame(self, factor: int, frames_read: int) -> None:
        """Records that only one of the meter's last `frames_read` frames was delivered."""
        self._read_ms[factor] += frames_read * self.interval_ms
        self._delivered_ms[factor] += self.interval_ms

    def decay(self, now: int) -> None:
        kept = 0.5 ** (max(now - self._decayed_at, 0) / _COUNTS_HALF_LIFE_MS)
        self._decayed_at = now
        for counts in (self._read_ms, self._delivered_ms):
            for factor in counts:
                counts[factor] *= kept

    def clear(self) -> None:
        self._read_ms.clear()
        self._delivered_ms.clear()
        self.stalled_ms = 0

    def _node_share(self, factor: int, exchange_chance: float) -> float:
        """Returns the share of its frames that the node has the time and the airtime to send."""
        load = self._load(self._frame_bytes, factor) * exchange_chance**-_RETRY_EXPONENT
        return _carried(load) * (1 - (1 - exchange_chance) ** _TRIES_IN_TIME)

    def _load(self, size: int, factor: int) -> float:
        """Returns the share of the allowed airtime that sending `size` bytes per frame takes."""
        return self._pacer.earning_time_ms(airtime_us(size, factor)) / self.interval_ms


def _carried(load: float) -> float:
    """Returns the share of frames that get sent if they need `load` times the allowed airtime."""
    share: float = (1 + load**_SATURATION_EXPONENT) ** (-1 / _SATURATION_EXPONENT)
    return share
