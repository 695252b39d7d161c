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
    # This is how far the weaker of uplink and downlink lies above the receiver's sensitivity.
    margin_db: float
    delivery_rate: float | None  # the share of the last hour's frames that were delivered
    node_duty_cycle: float  # share of the last hour on air; lost packets are estimated
    gateway_duty_cycle: float
    duty_cycle_limit: float
    node_uptime_s: int | None
    node_reset_cause: str | None
    node_frames_skipped: int | None  # since the node started
    meter_silent: bool | None  # the node is alive and hears no frames
    # True if the node reads bytes that form no frames, which points to the wiring or baud rate.
    meter_garbled: bool = False
    spreading_factor: int | None = None  # the one that the packet was received at
    # True if the gateway chooses the spreading factor, and no fixed-rate node prevents that.
    is_rate_auto: bool = False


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
    """The node's link state has changed. Store it, and pass it as `KnownNode.memory` after a
    restart.
    """

    node: int
    memory: bytes = field(repr=False)


LinkEvent = NodeHeard | FrameReceived | FramesDamaged | StrangerHeard | MemoryChanged
