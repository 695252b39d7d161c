"""Sends the stored readings in order, and each until it is acknowledged.

Each meter is a stream of its own, so a topic that the broker refuses holds up no other. A stream
sends one reading at a time until the broker has taken one, and after a refusal starts again from
its oldest.

A reading over the broker's packet limit goes without its longest texts. If that is not enough it is
passed over, but leaves the store only once a later one is delivered: where the limit is too low for
every reading, raising it brings them all.
"""

import threading
from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field
from functools import partial

from p1relay.metering.token_bucket import TokenBucket
from p1relay.service.backoff import Backoff
from p1relay.service.mqtt import advice
from p1relay.service.mqtt.connection import Connection, shortened
from p1relay.service.mqtt.retained import RETRY_S
from p1relay.service.mqtt.topics import Topics
from p1relay.service.reporter import Reporter
from p1relay.service.store.store import Store, StoredReading
from p1relay.service.worker import STEP_S

_BURST_S = 0.2
_BATCH_S = 0.05  # readings go in small batches, since each batch is a write to the store

_MOST_PASSED_OVER = 10_000  # they are held in memory


class Pace:
    """Limits the rate of stored readings, so that a subscriber's queue does not overflow.

    Each live reading earns its meter one message, and all meters share `per_second` more.
    """

    def __init__(self, per_second: int) -> None:
        self._shared = TokenBucket(1 / per_second, 1 + per_second * _BURST_S)
        self._lock = threading.Lock()
        self._earned: Counter[str] = Counter()

    def pause_s(self, now: float) -> float:
        """How long to wait when nothing is allowed."""
        return max(self._shared.wait_s(now), _BATCH_S)

    def note_live(self, meter: str) -> None:
        """From any thread."""
        with self._lock:
            self._earned[meter] += 1

    def forget_live(self, meter: str) -> None:
        """Its readings could not go as they came, and so have joined the backlog."""
        with self._lock:
            del self._earned[meter]

    def allowed(self, meter: str, now: float) -> int:
        with self._lock:
            return self._earned[meter] + self._shared.tokens(now)

    def spend(self, meter: str, now: float) -> None:
        with self._lock:
            if self._earned[meter]:
                self._earned[meter] -= 1
            else:
                self._shared.take(now)


@dataclass(eq=False)
class _Sent:
    entry: StoredReading
    at: float
    is_acknowledged: bool = False
    is_passed_over: bool = False


@dataclass
class _Stream:
    # All older than those in `sent`.
    passed_over: deque[StoredReading] = field(default_factory=deque)
    sent: deque[_Sent] = field(default_factory=deque)
    is_flowing: bool = False
    retry: Backoff = field(default_factory=lambda: Backoff(*RETRY_S))

    @property
    def newest(self) -> StoredReading | None:
        if self.sent:
            return self.sent[-1].entry
        return self.passed_over[-1] if self.passed_over else None


class Outbox:
    def __init__(self, store: Store, topics: Topics, pace: Pace, reporter: Reporter) -> None:
        self.pause_s = STEP_S  # until it can send more, unless an answer or a reading comes
        self._store = store
        self._topics = topics
        self._pace = pace
        self._reporter = reporter
        self._streams: defaultdict[str, _Stream] = defaultdict(_Stream)

    def send(self, connection: Connection, now: float) -> None:
        self.pause_s = STEP_S
        # The least busy first, so that a live meter does not wait for another's backlog.
        meters = sorted(
            self._store.waiting_meters(), key=lambda name: len(self._streams[name].sent)
        )
        for meter in meters:
            stream = self._streams[meter]
            if stream.is_flowing:
                self._send(connection, meter, connection.room, now)
            elif not stream.retry.is_due(now):
                self._pace.forget_live(meter)
            elif not stream.sent:
                self._send(connection, meter, min(connection.room, 1), now)

    def settle(self) -> None:
        """Remove from the store what the broker has acknowledged."""
        done: list[StoredReading] = []
        for meter, stream in self._streams.items():
            while stream.sent and (stream.sent[0].is_acknowledged or stream.sent[0].is_passed_over):
                sent = stream.sent.popleft()
                if sent.is_passed_over:
                    stream.passed_over.append(sent.entry)
                    done += self._give_up(meter, len(stream.passed_over) - _MOST_PASSED_OVER)
                else:
                    done += [*self._give_up(meter, len(stream.passed_over)), sent.entry]
        if done:
            self._store.remove(done)

    def rewind(self) -> None:
        """The connection is gone, and with it every answer still to come."""
        self.settle()
        for stream in self._streams.values():
            stream.sent.clear()
            stream.passed_over.clear()
            stream.is_flowing = False

    def _send(self, connection: Connection, meter: str, room: int, now: float) -> None:
        stream, topic = self._streams[meter], self._topics.readings(meter)
        allowed = self._pace.allowed(meter, now)
        if not allowed:
            self.pause_s = min(self.pause_s, self._pace.pause_s(now))
        if not allowed or not room:
            return
        for entry in self._store.read(meter, stream.newest, min(room, allowed)):
            if not connection.room:
                break
            payload = self._fitted(connection, entry)
            sent = _Sent(entry, now, is_passed_over=payload is None)
            stream.sent.append(sent)
            if payload is None:
                self._pace.forget_live(meter)
                self.pause_s = 0
            else:
                self._pace.spend(meter, now)
                connection.publish(topic, payload, False, partial(self._answered, sent))

    def _fitted(self, connection: Connection, entry: StoredReading) -> bytes | None:
        topic = self._topics.readings(entry.meter)
        if connection.fits(topic, entry.json):
            return entry.json
        explain = partial(advice.too_large, {topic: len(entry.json)}, connection.packet_limit)
        payload = shortened(entry.json, partial(connection.fits, topic))
        if payload:
            self._reporter.warn(explain("it went without its longest texts"), entry.meter)
        else:
            self._reporter.problem("packet size", explain("it is not sent"), entry.meter)
        return payload

    def _give_up(self, meter: str, count: int) -> list[StoredReading]:
        entries = [self._streams[meter].passed_over.popleft() for _ in range(count)]
        if entries:
            self._reporter.warn(f"dropped {count:,} reading(s) too large for the broker", meter)
        return entries

    def _answered(self, sent: _Sent, refusal: str | None) -> None:
        meter = sent.entry.meter
        stream = self._streams[meter]
        if sent not in stream.sent:
            return  # it followed one that was refused, and goes again after that
        if refusal is None:
            sent.is_acknowledged = True
            self._reporter.solved("packet size", "its readings fit the broker's limit", meter)
            if not stream.is_flowing:
                stream.is_flowing = True
                stream.retry.reset()
                self._reporter.solved("broker", "the broker takes its readings again", meter)
            return
        stream.is_flowing = False
        stream.retry.postpone(sent.at)
        while stream.sent.pop() is not sent:
            pass
        message = advice.publish_refused({self._topics.readings(meter): refusal})
        self._reporter.problem("broker", f"{message}; the readings are kept", meter)
