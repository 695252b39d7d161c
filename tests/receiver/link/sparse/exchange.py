"""The two ends of sparse frames, back to back, with no packets around their bodies."""

from itertools import islice

from p1link.airtime import airtime_us
from p1link.mask import StandingMasks, unpack_mask
from p1link.session import Session
from p1relay.decoding.transport.keys import Keys
from p1relay.link.sparse.planner import PacketBudget
from p1relay.link.sparse.receiver import SparseReceiver
from p1sim import meter
from p1sim.push_meters import PUSH_METERS

KEY = bytes(range(16))
KEYS = {"tag": Keys(KEY), "no auth key": Keys(KEY, None), "plain": Keys()}
BUDGET = PacketBudget(247, lambda body: airtime_us(body + 6, 7), takes_several_masks=True)

_SESSION = Session(1, bytes(16), bytes([1]) * 16)


def digest(frame):
    return _SESSION.digest(frame, 1)


def telegrams(count, layout="smarty", **options):
    return list(islice(meter.telegrams(layout, **options), count))


def edited(telegram, old, new):
    assert old in telegram
    return meter.with_crc(telegram[:-6].replace(old, new))


def sealed(protection, messages, first_counter=1000, **options):
    if protection == "plain":
        return messages
    return [meter.encrypt(m, n, KEY, **options) for n, m in enumerate(messages, first_counter)]


def pushes(count, layout, is_encrypted=True, **options):
    """The frames of a binary meter, and the keys that open them."""
    push_meter, key = PUSH_METERS[layout], KEY if is_encrypted else None
    frames = meter.frames(layout, interval=push_meter.interval_s, key=key, **options)
    return list(islice(frames, count)), Keys(key) if push_meter.has_tag else Keys(key, None)


class Exchange:
    def __init__(self, keys, budget=BUDGET, memory=None):
        self.budget = budget
        self.delivered = []
        self.whole = []  # the frames that came whole
        self.questions = 0
        self.airtime_us = 0  # the node's
        self.bodies = []  # of both ends, but for chunks
        self.memories = [] if memory is None else [memory]
        self.receiver = SparseReceiver(keys, memory)
        self.restart_node()

    @property
    def mean_ms(self):
        return self.airtime_us / 1000 / len(self.delivered)

    def restart_node(self):
        self._masks, self._is_counting = StandingMasks(), False
        self.receiver.begin_session()
        self._hear_done()

    def relay(self, frames, steps=1):
        for frame in frames:
            self.receiver.begin_frame(steps if self._is_counting else None)
            self._is_counting = True
            self.delivered.append(self._sparse(frame) or self._whole(frame))
            self.receiver.learn(self.delivered[-1])
            self.memories += filter(None, [self.receiver.memory_to_keep()])
            self._hear_done()
        return self

    def _sparse(self, frame):
        mask = self._masks.for_frame(frame, self.budget.body_limit)
        if mask is None:
            return None
        body = mask.pick(frame) + digest(frame) * mask.wants_digest
        rebuilt = self.receiver.take_sample(self._send(body), digest)
        while rebuilt is None and (question := self.receiver.question(self.budget)):
            self.questions += 1
            self.bodies.append(question)
            mask = unpack_mask(question[1:])
            assert mask.fits(frame)
            rebuilt = self.receiver.take_answer(self._send(question[:1] + mask.pick(frame)))
        return rebuilt

    def _whole(self, frame):
        self.whole.append(frame)
        for start in range(0, len(frame), self.budget.body_limit):
            self.airtime_us += self.budget.airtime_us(len(frame[start:][: self.budget.body_limit]))
        return frame

    def _send(self, body):
        self.bodies.append(body)
        self.airtime_us += self.budget.airtime_us(len(body))
        return body

    def _hear_done(self):
        if body := self.receiver.offer(self.budget):
            self.bodies.append(body)
            assert self.budget.takes_several_masks or b"\0" not in body[2:]
            self._masks.replace(body)


def relayed(keys, frames, **options):
    exchange = Exchange(KEYS[keys] if isinstance(keys, str) else keys, **options).relay(frames)
    assert exchange.delivered == frames
    assert all(len(body) <= exchange.budget.body_limit for body in exchange.bodies)
    return exchange
