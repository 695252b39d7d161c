"""Simulates a gateway and its nodes on one radio channel.

Each device runs the real radio driver against a simulated radio chip.
"""

import math
import random
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from p1link.framing import SILENCE_MS
from p1link.port import SerialFormat
from p1link.radio import POLL_MS
from p1link.settings import RadioSettings
from p1node.config import NodeConfig
from p1node.node import Node
from p1relay.link.events import LinkEvent, MemoryChanged
from p1relay.link.station import KnownNode, Station
from p1relay.simulation.playback import wire_time_us
from p1relay.simulation.radio import modelled_radio
from p1sim.air import Air
from p1sim.clock import DeviceClock, PollingLoop, Timeline
from p1sim.modulation import NOISE_DBM
from p1sim.strangers import STRANGER, Strangers
from p1sim.sx1276 import SX1276
from p1sim.uart import Uart

GATEWAY = "gateway"
USUAL_PATH_LOSS_DB = 110
_STRANGERS_LOUDER_DB = 20  # than a node at the channel's path loss
_NODE_IDLE_MS = 1000  # an idle node's main loop runs this often, which suffices for its timers
_LAST_FRAME_S = SILENCE_MS / 1000 + 2  # long enough for a node to time out on an incomplete frame
_PATIENCE_S, _PATIENCE_FRAMES = 600, 6


@dataclass(frozen=True)
class Channel:
    loss: float = 0
    burst: float = 1  # the mean seconds that a burst of loss lasts; 1 for independent losses
    seed: int = 1
    path_loss_db: float = USUAL_PATH_LOSS_DB
    fading_db: float = 0
    busy: float = 0  # the share of the time that other networks transmit
    is_hidden: bool = False  # True if the nodes hear neither each other nor other networks
    node_noise_db: float = 0  # extra radio noise at each node, above the normal noise floor
    gateway_noise_db: float = 0
    slow_fading_db: float = 0


class World:
    """A simulated gateway and its radio channel. Create a `Cupboard` to add a node."""

    def __init__(
        self, settings: RadioSettings, nodes: Sequence[KnownNode], channel: "Channel | World"
    ) -> None:
        """If `channel` is another World, both gateways share that World's radio channel."""
        self.settings = settings
        if isinstance(channel, World):
            self.channel: Channel = channel.channel
            self.timeline: Timeline = channel.timeline
            self.air: Air = channel.air
            self.rng: random.Random = channel.rng
            self._street: list[World] = channel._street
        else:
            self.timeline, self.rng, self._street = Timeline(), random.Random(channel.seed), []
            self.channel, self.air = channel, _air(self.timeline, channel, settings)
        # Each simulated radio chip needs a unique name, so a neighbour's chips get this suffix.
        self.address = f" next door {len(self._street)}" if self._street else ""
        self._street.append(self)
        self.observers: list[Callable[[LinkEvent], None]] = []
        self._nodes = nodes
        self._memories: dict[int, bytes] = {}
        self._clock = DeviceClock(self.timeline)
        self.chip = SX1276(GATEWAY + self.address, self.air, self._clock)
        self.air.noise_dbm[self.chip.name] = NOISE_DBM + self.channel.gateway_noise_db
        self._loop = PollingLoop(self._clock, POLL_MS, self._step)
        self.chip.on_packet = self._loop.wake
        self.restart_gateway()

    def restart_gateway(self, forget: bool = False) -> None:
        """Restarts the gateway. With `forget`, it also loses the link state that it had stored."""
        if forget:
            self._memories.clear()
        nodes = [replace(each, memory=self._memories.get(each.node)) for each in self._nodes]
        radio = modelled_radio(self.chip, self.settings)
        self.station = Station(radio, self.settings, nodes, self._clock.now_ms, self.rng.randbytes)
        self._loop.wake()

    def advance(self, seconds: float) -> None:
        self.timeline.run_until(self.timeline.now_us + round(seconds * 1e6))

    def _step(self) -> int:
        for event in self.station.step():
            if isinstance(event, MemoryChanged):
                self._memories[event.node] = event.memory
            for observer in self.observers:
                observer(event)
        return self.station.due_at


def _air(timeline: Timeline, channel: Channel, settings: RadioSettings) -> Air:
    air = Air(timeline, channel.loss, channel.burst, channel.seed, channel.path_loss_db)
    air.fading_db, air.slow_fading_db = channel.fading_db, channel.slow_fading_db
    if channel.busy:
        frequency_hz = 1000 * settings.frequency_khz
        power_dbm = settings.power_dbm + _STRANGERS_LOUDER_DB
        Strangers(timeline, air, channel.busy, frequency_hz, power_dbm, channel.seed)
    return air


class Cupboard:
    """A simulated meter cupboard: one node, and the P1 port that it is plugged into."""

    def __init__(
        self,
        world: World,
        config: KnownNode,
        settings: RadioSettings | None = None,
        serial_format: SerialFormat | None = None,
    ) -> None:
        """If `settings` is None, the node uses the same radio settings as the gateway."""
        self.number = config.node
        # Each observer is called with a frame once the meter has finished sending it.
        self.observers: list[Callable[[bytes], None]] = []
        self.clock = DeviceClock(world.timeline)
        self.chip = SX1276(f"node {config.node}{world.address}", world.air, self.clock)
        world.air.noise_dbm[self.chip.name] = NOISE_DBM + world.channel.node_noise_db
        if world.channel.is_hidden:
            world.air.set_path_loss(self.chip.name, STRANGER, math.inf)
        self._world = world
        self._config = NodeConfig(
            config.node, config.link_key, settings or world.settings, serial_format
        )
        self.uart = Uart(
            self.clock, self._config.uart_buffer_bytes, self._config.serial_format.baud_rate
        )
        self._meter_stopped_us: int | None = None
        self._longest_piece = 0
        self._loop = PollingLoop(self.clock, POLL_MS, self._step)
        self.chip.on_packet = self._on_packet
        self.restart()

    def restart(self) -> None:
        radio = modelled_radio(self.chip, self._config.radio)
        random_bytes = self._world.rng.randbytes
        self.node = Node(
            self._config, lambda: self.uart, radio, self.clock.now_ms, random_bytes, "power_on"
        )
        self._loop.wake()

    def play(self, pieces: Iterable[bytes], interval_s: float, delay_s: float = 1) -> None:
        """Makes the simulated meter send one frame from `pieces` every `interval_s` seconds."""
        self._meter_stopped_us = None
        first_us = self._world.timeline.now_us + round(delay_s * 1e6)
        self._send_next(iter(pieces), first_us, round(interval_s * 1e6))

    @property
    def has_meter_stopped(self) -> bool:
        return self._meter_stopped_us is not None

    @property
    def is_finished(self) -> bool:
        """Whether the meter has stopped, and the node has had time to send its remaining frames."""
        if self._meter_stopped_us is None:
            return False
        quiet_s = (self._world.timeline.now_us - self._meter_stopped_us) / 1e6
        if self.node.uplink.is_idle:
            return quiet_s > _LAST_FRAME_S
        settings = self.node.uplink.settings
        earning_s = settings.airtime_us(self._longest_piece) / settings.duty_cycle_ppm
        return quiet_s > _PATIENCE_S + _PATIENCE_FRAMES * earning_s

    def _on_packet(self) -> None:
        # The node reads its radio only while it awaits a reply, so other packets need not wake it.
        if self.node.uplink.awaits_reply:
            self._loop.wake()

    def _step(self) -> int:
        self.node.step()
        now, not_before = self.clock.now_ms(), self.node.uplink.not_before
        due = min(not_before, now + _NODE_IDLE_MS) if not_before > now else now + _NODE_IDLE_MS
        return min(due, self.uart.half_full_us() // 1000)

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

        end_us = self.uart.send(piece, start_us, wire_time_us(piece, interval_us))
        self._world.timeline.at(end_us, when_sent)
