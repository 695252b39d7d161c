"""Passes each received frame or radio event to the `Meter` that it belongs to.

The same thread does the periodic work of the meters and of the store.
"""

from collections.abc import Callable, Sequence

from p1link.framing import Fault
from p1relay.decoding.rejection import rejection_of
from p1relay.link.events import (
    FrameReceived,
    FramesDamaged,
    MemoryChanged,
    NodeHeard,
    StrangerHeard,
)
from p1relay.service.inbox import Arrival, CableRead, Inbox, RetainedRead
from p1relay.service.meter import Meter
from p1relay.service.reporter import Reporter
from p1relay.service.store.store import Store
from p1relay.service.worker import STEP_S

# the store's key for the state of a node's radio link
LINK_MEMORY = "link"
_FINDINGS_EVERY_S = 5


class Intake:
    def __init__(
        self,
        inbox: Inbox,
        meters: Sequence[Meter],
        store: Store,
        reporter: Reporter,
        clock: Callable[[], float],
    ) -> None:
        self._inbox = inbox
        self._by_name = {meter.config.name: meter for meter in meters}
        self._by_node = {meter.config.node: meter for meter in meters}
        self._store = store
        self._reporter = reporter
        self._clock = clock
        self._findings_at = clock()

    def step(self) -> float:
        if arrival := self._inbox.take(STEP_S):
            self._handle(arrival)
        now = self._clock()
        for meter in self._by_name.values():
            meter.tick(now)
        self._store.maintain()
        self._reporter.overview.set_backlog(self._store.backlog)
        if now - self._findings_at >= _FINDINGS_EVERY_S:
            self._findings_at = now
            self._reporter.log_findings()
        return 0

    def close(self) -> None:
        while arrival := self._inbox.take(0):
            self._handle(arrival)
        self._for_each_meter("shutting down", Meter.close)

    def _for_each_meter(self, where: str, action: Callable[[Meter], None]) -> None:
        for name, meter in self._by_name.items():
            try:
                action(meter)
            except Exception as error:  # A bug that one meter triggers must not affect the others.
                self._reporter.bug(f"{where} {name}", error)

    def _handle(self, arrival: Arrival) -> None:
        try:
            self._route(arrival)
        except Exception as error:  # A bug that one frame triggers must not stop the other meters.
            self._reporter.bug("reading a frame", error)

    def _route(self, arrival: Arrival) -> None:
        match arrival.event:
            case CableRead(name, Fault() as fault):
                rejection = rejection_of(fault)
                self._by_name[name].reject(rejection.cause, str(rejection))
            case CableRead(name, bytes() as frame):
                self._by_name[name].read(frame, arrival.received, arrival.steady)
            case FrameReceived(node, frame):
                self._by_node[node].read(frame, arrival.received, arrival.steady)
            case FramesDamaged(node, count, message) as damage:
                self._by_node[node].reject(damage.cause, message, count)
            case MemoryChanged(node, memory):
                name = self._by_node[node].config.name
                self._store.remember(name, LINK_MEMORY, memory, urgent=True)
            case NodeHeard(node, report):
                self._by_node[node].note_link(report)
            case StrangerHeard(_, message):
                self._reporter.warn(message)
            case RetainedRead(payloads, is_handled):
                self._for_each_meter("restoring the totals of", lambda each: each.resume(payloads))
                is_handled.set()
