"""Observes a simulation, and counts the frames delivered and the airtime used."""

import statistics
from collections import Counter, deque
from collections.abc import Callable

from p1link.settings import HOUR_S
from p1relay.decoding.reader import MeterReader
from p1relay.decoding.rejection import Cause, RejectedError
from p1relay.decoding.transport.keys import Keys
from p1relay.link.events import FrameReceived, FramesDamaged, LinkEvent
from p1relay.simulation.world import Cupboard, World
from p1sim.air import Air, Transmission

_HOUR_US = HOUR_S * 1_000_000
_REMEMBERED_FRAMES = 4096


class Airtime:
    """Measures one transmitter's airtime, in total and in its busiest sliding hour."""

    def __init__(self, air: Air, sender: str) -> None:
        self.total_us = 0
        self.busiest_hour_us = 0
        self._hour: deque[tuple[int, int]] = deque()
        self._hour_us = 0
        self._last_end_us = 0
        self._sender = sender
        air.observers.append(self._add)

    def _add(self, transmission: Transmission) -> None:
        if transmission.sender != self._sender:
            return
        start_us, end_us = transmission.start_us, transmission.end_us
        self.total_us += end_us - start_us
        self._last_end_us = end_us
        self._hour.append((start_us, end_us))
        self._hour_us += end_us - start_us
        # To find the busiest hour, it is enough to check each hour that ends where a packet ends.
        hour_start_us = end_us - _HOUR_US
        while self._hour[0][1] <= hour_start_us:
            start, end = self._hour.popleft()
            self._hour_us -= end - start
        before_hour_us = max(hour_start_us - self._hour[0][0], 0)
        self.busiest_hour_us = max(self.busiest_hour_us, self._hour_us - before_hour_us)

    @property
    def peak_duty_cycle(self) -> float:
        return self.busiest_hour_us / _HOUR_US

    def mean_duty_cycle(self, at_least_s: float) -> float:
        return self.total_us / max(self._last_end_us, at_least_s * 1e6, 1)


class Tally:
    """Counts one meter's frames: how many it sent, and how many the gateway accepted or rejected.

    It also measures the frames' latency and airtime.
    """

    def __init__(
        self,
        world: World,
        cupboard: Cupboard,
        keys: Keys,
        model: str | None = None,
        ct_ratio: int = 1,
    ) -> None:
        self.sent = 0
        self.delivered = 0
        # Counts the accepted frames that match no frame sent by the meter. That should happen only
        # when the gateway repairs a damaged frame.
        self.foreign = 0
        self.rejections: Counter[str] = Counter()
        self.advice: dict[str, str] = {}  # the latest message for each cause of rejection
        self.longest_gap_s = 0.0
        self.node = Airtime(world.air, cupboard.chip.name)
        self.gateway = Airtime(world.air, world.chip.name)
        self.observers: list[Callable[[bytes], object]] = []  # called with each accepted frame
        self._number = cupboard.number
        self._timeline = world.timeline
        self._reader = MeterReader(keys, model=model, ct_ratio=ct_ratio)
        self._recent: deque[tuple[bytes, int]] = deque(maxlen=_REMEMBERED_FRAMES)
        self._latencies_s: list[float] = []
        self._delivered_us: int | None = None
        cupboard.observers.append(self._left_meter)
        world.observers.append(self._reached_gateway)

    @property
    def delivery_rate(self) -> float:
        return self.delivered / max(self.sent, 1)

    @property
    def median_latency_s(self) -> float | None:
        return statistics.median(self._latencies_s) if self._latencies_s else None

    def per_frame_ms(self, airtime: Airtime) -> float | None:
        return airtime.total_us / 1000 / self.delivered if self.delivered else None

    def _left_meter(self, piece: bytes) -> None:
        self.sent += 1
        self._recent.appendleft((piece, self._timeline.now_us))

    def _reached_gateway(self, event: LinkEvent) -> None:
        if isinstance(event, FramesDamaged) and event.node == self._number:
            self._reject(event.cause, event.message, event.count)
        elif isinstance(event, FrameReceived) and event.node == self._number:
            try:
                self._reader.read(event.frame)
            except RejectedError as rejection:
                self._reject(rejection.cause, str(rejection), 1)
            else:
                self._accept(event.frame, self._timeline.now_us)

    def _reject(self, cause: Cause, advice: str, count: int) -> None:
        self.rejections[cause] += count
        self.advice[cause] = advice

    def _accept(self, frame: bytes, now_us: int) -> None:
        sent_us = next((at_us for piece, at_us in self._recent if piece == frame), None)
        self.delivered += 1
        if sent_us is None:
            self.foreign += 1
        else:
            self._latencies_s.append((now_us - sent_us) / 1e6)
        if self._delivered_us is not None:
            self.longest_gap_s = max(self.longest_gap_s, (now_us - self._delivered_us) / 1e6)
        self._delivered_us = now_us
        for observer in self.observers:
            observer(frame)
