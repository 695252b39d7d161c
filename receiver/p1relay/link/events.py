"""What the radio link tells the rest of the gateway."""

from dataclasses import dataclass, field

from p1relay.decoding.rejection import Cause

BEYOND_REACH = (
    "node {node} is beyond reach: no rate delivers one of its frames in five, so the gateway gives "
    "up none of the other nodes' frames for it"
)


@dataclass(frozen=True)
class LinkReport:
    """The state of one node's radio link. A field is None until its value is known."""

    rssi_dbm: float
    snr_db: float
    margin_db: float  # the link margin of the uplink or downlink, whichever is weaker
    delivery_rate: float | None  # the share of the last hour's frames that were delivered
    # The share of the last hour that the node spent transmitting. It includes an estimate for the
    # packets that the gateway did not hear.
    node_duty_cycle: float
    gateway_duty_cycle: float
    duty_cycle_limit: float
    node_uptime_s: int | None
    node_reset_cause: str | None
    node_frames_skipped: int | None  # frames that the node read but never sent, since it booted
    meter_silent: bool | None  # True if the node is running but gets no frames from the meter
    # True if the bytes from the meter form no frames. The wiring or baud rate is probably wrong.
    meter_garbled: bool = False
    spreading_factor: int | None = None  # the spreading factor of the node's latest packet
    # False if the gateway or any of its nodes is configured with a fixed spreading factor.
    is_rate_auto: bool = False
    node_version: str | None = None  # the node's release; a node before 0.4 does not report it
    node_outdated: bool = False  # True if the node should be installed again


@dataclass(frozen=True)
class NodeHeard:
    """An authenticated packet arrived."""

    node: int
    report: LinkReport


@dataclass(frozen=True)
class FrameReceived:
    """A frame as the node read it from the P1 port. It has yet to be decrypted and checked."""

    node: int
    frame: bytes


@dataclass(frozen=True)
class FramesDamaged:
    """The node read damaged frames from the meter, and reports only how many there were."""

    node: int
    count: int
    message: str  # what happened and what to do
    cause: Cause = Cause.LENGTH


@dataclass(frozen=True)
class StrangerHeard:
    """A HELLO arrived from a node that is not configured, or that has the wrong link key.

    Treat this event only as a hint, since anyone can send such a packet.
    """

    node: int
    message: str


@dataclass(frozen=True)
class MemoryChanged:
    """What the gateway has learnt about a node's link has changed.

    Store `memory`, and pass it back as `KnownNode.memory` when the gateway restarts.
    """

    node: int
    memory: bytes = field(repr=False)


LinkEvent = NodeHeard | FrameReceived | FramesDamaged | StrangerHeard | MemoryChanged
