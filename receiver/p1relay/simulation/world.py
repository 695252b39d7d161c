"""A gateway and its nodes on one modelled air, each with the real driver on a modelled chip."""

import random
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import p1node.config
from p1link.framing import SILENCE_MS
from p1link.radio import CHECK_EVERY_MS, POLL_MS
from p1link.settings import RadioSettings
from p1node.node import Node
from p1relay.link.events import LinkEvent
from p1relay.link.station import KnownNode, Station
from p1relay.simulation.radio import modelled_radio
from p1sim.air import Air
from p1sim.clock import DeviceClock, PollingLoop, Timeline
from p1sim.sx1276 import SX1276
from p1sim.uart import Uart

GATEWAY = "gateway"
_NODE_IDLE_MS = 1000  # the node's other timers are coarser than this
_LAST_FRAME_S = SILENCE_MS / 1000 + 2  # time for a node to give up on half a frame
_PATIENCE_S, _PATIENCE_FRAMES = 600, 6


@dataclass(frozen=True)
class Channel:
    loss: float = 0
    burst: float = 1
    seed: int = 1


class World:
    """Starts with the gateway alone; a Cupboard adds a node."""

    def __init__(
        self, settings: RadioSettings, nodes: Sequence[KnownNode], channel: Channel
    ) -> None:
        self.settings = settings
        self.timeline = Timeline()
        self.air = Air(self.timeline, channel.loss, channel.burst, channel.seed)
        self.rng = random.Random(channel.seed)
        self.observers: list[Callable[[LinkEvent], None]] = []
        self._nodes = nodes
        self._clock = DeviceClock(self.timeline)
        self.chip = SX1276(GATEWAY, self.air, self._clock)
        self.chip.on_packet = PollingLoop(self._clock, POLL_MS, self._step).wake
        self.restart_gateway()

    def restart_gateway(self) -> None:
        radio = modelled_radio(self.chip, self.settings)
        self._station = Station(
            radio, self.settings, self._nodes, self._clock.now_ms, self.rng.randbytes
        )

    def advance(self, seconds: float) -> None:
        self.timeline.run_until(self.timeline.now_us + round(seconds * 1e6))

    def _step(self) -> int:
        for event in self._station.step():
            for observer in self.observers:
                observer(event)
        return self._station.reply_due or self._clock.now_ms() + CHECK_EVERY_MS


class Cupboard:
    """A node, and the P1 port that it is plugged into."""

    def __init__(self, world: World, config: KnownNode) -> None:
        self.number = config.node
        self.observers: list[Callable[[bytes], None]] = []  # told when a piece has left the meter
        self.clock = DeviceClock(world.timeline)
        self.chip = SX1276(f"node {config.node}", world.air, self.clock)
        self._world = world
        self._config = p1node.config.NodeConfig(config.node, config.link_key, world.settings)
        self.uart = Uart(self.clock, self._config.uart_buffer_bytes)
        self._meter_stopped_us: int | None = None
        self._longest_piece = 0
        self._loop = PollingLoop(self.clock, POLL_MS, self._step)
        self.chip.on_packet = self._loop.wake
        self.restart()

    def restart(self) -> None:
        radio = modelled_radio(self.chip, self._world.settings)
        random_bytes = self._world.rng.randbytes
        self.node = Node(
            self._config, self.uart, radio, self.clock.now_ms, random_bytes, "power_on"
        )

    def play(self, pieces: Iterable[bytes], interval_s: float, delay_s: float = 1) -> None:
        """Have the meter put out one piece every `interval_s`."""
        self._meter_stopped_us = None
        first_us = self._world.timeline.now_us + round(delay_s * 1e6)
        self._send_next(iter(pieces), first_us, round(interval_s * 1e6))

    @property
    def has_meter_stopped(self) -> bool:
        return self._meter_stopped_us is not None

    @property
    def is_finished(self) -> bool:
        """The meter has stopped, and the node has sent what it had or has had ample time to."""
        if self._meter_stopped_us is None:
            return False
        quiet_s = (self._world.timeline.now_us - self._meter_stopped_us) / 1e6
        if self.node.uplink.is_idle:
            return quiet_s > _LAST_FRAME_S
        settings = self._world.settings
        earning_s = settings.airtime_us(self._longest_piece) / settings.duty_cycle_ppm
        return quiet_s > _PATIENCE_S + _PATIENCE_FRAMES * earning_s

    def _step(self) -> int:
        self.node.step()
        now, not_before = self.clock.now_ms(), self.node.uplink.not_before
        return min(not_before, now + _NODE_IDLE_MS) if not_before > now else now + _NODE_IDLE_MS

    def _send_next(self, pieces: Iterator[bytes], start_us: int, interval_us: int) -> None:
        piece = next(pieces, None)
        if piece is None:
            self._meter_stopped_us = self._world.timeline.now_us
            return
        self._longest_piece = max(self._longest_piece, len(piece))

        def when_sent() -> None:
            for observer in self.observers:
                observer(piece)
            self._loop.wake()
            self._send_next(pieces, start_us + interval_us, interval_us)

        self._world.timeline.at(self.uart.send(piece, start_us), when_sent)
