"""What the radio link tells the rest of the gateway."""

from dataclasses import dataclass, field

from p1relay.decoding.rejection import Cause

BEYOND_REACH = (
    "node {node} is beyond reach: no rate delivers one of its frames in five, so the gateway does "
    "not slow the other nodes down for it"
)


@dataclass(frozen=True)
class LinkReport:
    """The state of one node's link. A value is None until it is known."""

    rssi_dbm: float
    snr_db: float
    margin_db: float  # of the weaker direction, above what this spreading factor can receive
    delivery_rate: float | None  # frames delivered, of those the node read, over the last hour
    node_duty_cycle: float  # share of the last hour on air; lost packets are estimated
    gateway_duty_cycle: float
    duty_cycle_limit: float
    node_uptime_s: int | None
    node_reset_cause: str | None
    node_frames_skipped: int | None  # since the node started
    meter_silent: bool | None  # the node is alive and hears no frames
    meter_garbled: bool = False  # bytes do arrive, but make no frames: wiring or baud rate
    spreading_factor: int | None = None  # in use
    is_rate_auto: bool = False  # the gateway chooses it, and no node with a fixed rate holds it


@dataclass(frozen=True)
class NodeHeard:
    """An authenticated packet arrived."""

    node: int
    report: LinkReport


@dataclass(frozen=True)
class FrameReceived:
    """A frame as the node read it from the P1 port. It has yet to be opened and checked."""

    node: int
    frame: bytes


@dataclass(frozen=True)
class FramesDamaged:
    """The node read damaged frames, which it counts instead of forwarding."""

    node: int
    count: int
    message: str  # what happened and what to do
    cause: Cause = Cause.LENGTH


@dataclass(frozen=True)
class StrangerHeard:
    """A node called that is not configured, or that holds another link key. Only a hint:
    anyone can send such a packet."""

    node: int
    message: str


@dataclass(frozen=True)
class MemoryChanged:
    """What a restarted gateway should be given for this node, as `KnownNode.memory`."""

    node: int
    memory: bytes = field(repr=False)


LinkEvent = NodeHeard | FrameReceived | FramesDamaged | StrangerHeard | MemoryChanged
