"""The gateway's radio: hands each packet to its node's endpoint, and sends the replies."""

import os
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from p1link import packets
from p1link.pacer import Pacer
from p1link.radio import CHECK_EVERY_MS, POLL_MS, Reception
from p1link.settings import RadioSettings
from p1relay.decoding.transport.keys import Keys
from p1relay.link.endpoint import Endpoint
from p1relay.link.events import LinkEvent, NodeHeard, StrangerHeard
from p1relay.link.quality import HourlySum
from p1relay.link.transceiver import Transceiver

__all__ = ["POLL_MS", "KnownNode", "Station"]

_STRANGER_NOTICE_MS = 60_000


@dataclass(frozen=True)
class KnownNode:
    node: int
    link_key: bytes = field(repr=False)
    keys: Keys
    sparse: bool = True
    memory: bytes | None = field(default=None, repr=False)  # from the last MemoryChanged


class Station:
    def __init__(
        self,
        radio: Transceiver,
        settings: RadioSettings,
        nodes: Iterable[KnownNode],
        clock: Callable[[], int],
        random_bytes: Callable[[int], bytes] = os.urandom,
    ) -> None:
        self._radio = radio
        self._settings = settings
        self._clock = clock
        self._pacer = Pacer(settings, clock())
        self._endpoints = {
            config.node: Endpoint(
                config.node,
                config.link_key,
                config.keys if config.sparse else None,
                settings,
                self._pacer,
                random_bytes,
            )
            for config in nodes
        }
        self._replies: deque[tuple[int, bytes]] = deque()
        self._airtime_us = HourlySum()
        self._quiet_about_strangers_until = clock()

    @property
    def reply_due(self) -> int | None:
        """When `step` next has something to send."""
        return self._replies[0][0] + packets.REPLY_AFTER_MS if self._replies else None

    @property
    def due_at(self) -> int:
        """When `step` must run again, unless a packet arrives sooner."""
        return self.reply_due or self._clock() + CHECK_EVERY_MS

    @property
    def spreading_factor(self) -> int:
        """The one in use."""
        return self._settings.spreading_factor

    def step(self) -> list[LinkEvent]:
        """Receive a packet or send one. Never both, so that a failed send loses no event."""
        self._radio.maintain(self._clock())
        reception = self._radio.receive()
        if reception is not None:
            return self._dispatch(reception, self._clock())
        self._reply(self._clock())
        return []

    def _dispatch(self, reception: Reception, now: int) -> list[LinkEvent]:
        header = packets.read_header(reception.packet)
        if header is None or header.kind & packets.FROM_GATEWAY:
            return []
        endpoint = self._endpoints.get(header.node)
        outcome = endpoint.receive(header, reception.packet, now) if endpoint else None
        if endpoint is None or outcome is None:
            return self._stranger(header, now) if header.kind == packets.HELLO else []
        if outcome.reply is not None:
            self._replies.append((now, outcome.reply))
        if not outcome.is_fresh:
            return []
        report = endpoint.quality.report(reception, self._airtime_us.total(now), now)
        return [NodeHeard(header.node, report), *outcome.events]

    def _reply(self, now: int) -> None:
        if self.reply_due is None or now < self.reply_due:
            return
        heard_at, reply = self._replies.popleft()
        # A reply that is late or over budget is as good as lost, and the node asks again.
        if now - heard_at > packets.REPLY_WITHIN_MS or self._pacer.wait_ms(len(reply), now):
            return
        self._pacer.spend(len(reply), now)
        self._airtime_us.add(self._settings.airtime_us(len(reply)), now)
        self._radio.send(reply)

    def _stranger(self, header: packets.Header, now: int) -> list[LinkEvent]:
        if now < self._quiet_about_strangers_until:
            return []
        self._quiet_about_strangers_until = now + _STRANGER_NOTICE_MS
        problem = (
            "its link key is not the configured one"
            if header.node in self._endpoints
            else "no meter is configured with that number"
        )
        advice = "if it is yours, run `p1relay node install` with this configuration"
        return [StrangerHeard(header.node, f"node {header.node} calls, but {problem}; {advice}")]
