"""Publishes the stored readings in order, and repeats each until the broker acknowledges it.

Each meter has its own queue, so a refused topic does not block the other meters. Until the broker
has accepted one of a meter's readings, they go out one at a time. After a refusal, sending starts
again from the refused reading.

A reading that exceeds the broker's packet size limit is sent without its longest text fields. If it
is still too large, it is skipped. It is deleted only once a later reading gets through, so a limit
that blocks every reading loses none.
"""

import threading
from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field
from functools import partial

from p1relay.metering.token_bucket import TokenBucket
from p1relay.service.mqtt import advice
from p1relay.service.mqtt.connection import Connection, shortened
from p1relay.service.mqtt.retained import RETRY_S
from p1relay.service.mqtt.topics import Topics
from p1relay.service.reporter import Reporter
from p1relay.service.retries import RetrySchedule
from p1relay.service.store.store import Store, StoredReading
from p1relay.service.worker import STEP_S

_BURST_S = 0.2
# When the rate limit is reached, sending pauses at least this long. Readings then go out in
# batches, and one write to the store deletes a whole batch.
_BATCH_S = 0.05

# Readings that exceed the broker's size limit are kept, up to this many per meter, in case the user
# raises that limit.
_MOST_PASSED_OVER = 10_000


class BacklogRateLimit:
    """Limits how fast stored readings are sent, so that subscribers' queues do not overflow.

    All meters share `per_second` messages a second for catching up after an outage. On top of that,
    each new reading earns its meter a credit for one message, so the limit never slows live data.
    """

    def __init__(self, per_second: int) -> None:
        self._shared = TokenBucket(1 / per_second, 1 + per_second * _BURST_S)
        self._lock = threading.Lock()
        self._earned: Counter[str] = Counter()

    def pause_s(self, now: float) -> float:
        """Returns the seconds to wait before trying again, once the rate limit has been reached."""
        return max(self._shared.wait_s(now), _BATCH_S)

    def note_live(self, meter: str) -> None:
        """Exempts one message from the rate limit, for a new reading. Any thread may call this."""
        with self._lock:
            self._earned[meter] += 1

    def forget_live(self, meter: str) -> None:
        """Cancels the meter's unused credits for sending beyond the rate limit.

        Each new reading earns a credit. While sending is blocked, credits would pile up and later
        release a burst.
        """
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
    # These readings were skipped because they are too large for the broker.
    passed_over: deque[StoredReading] = field(default_factory=deque)
    sent: deque[_Sent] = field(default_factory=deque)
    is_flowing: bool = False
    retry: RetrySchedule = field(default_factory=lambda: RetrySchedule(*RETRY_S))

    @property
    def newest(self) -> StoredReading | None:
        if self.sent:
            return self.sent[-1].entry
        return self.passed_over[-1] if self.passed_over else None


class Outbox:
    def __init__(
        self, store: Store, topics: Topics, pace: BacklogRateLimit, reporter: Reporter
    ) -> None:
        # The publisher may sleep this long before it calls `send` again, unless an acknowledgement
        # or a new reading wakes it.
        self.pause_s = STEP_S
        self._store = store
        self._topics = topics
        self._pace = pace
        self._reporter = reporter
        self._streams: defaultdict[str, _Stream] = defaultdict(_Stream)

    def send(self, connection: Connection, now: float) -> None:
        self.pause_s = STEP_S
        # Serve the meter with the fewest unacknowledged readings first, so that one meter's new
        # readings do not wait behind another meter's long queue of old ones.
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
        """Removes from the store the readings that the broker has acknowledged."""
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
        """Forgets the readings in flight after a disconnection, so that they are sent again."""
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
            # The broker refused an earlier reading, so both readings will be sent again, in order.
            return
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
