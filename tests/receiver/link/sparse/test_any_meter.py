"""Made-up meters with wild values, and all that may happen to the link between two frames."""

import random
import struct

import pytest

from p1link.packets import FormatError
from p1sim import axdr, link_layers, meter
from tests.receiver.link.sparse.exchange import BUDGET, KEYS, Exchange, digest, sealed

_CODES = [(c, d, e) for c in (1, 2, 3, 9, 13, 21, 22, 31, 32, 42) for d in (7, 8) for e in (0, 1)]
_TYPES = {5: 4, 6: 4, 16: 2, 17: 1, 18: 2, 20: 8, 21: 8, 23: 4}  # and their sizes


def _moved(value, rng):
    wild = rng.getrandbits(rng.randint(1, 64))
    return rng.choice([value, value, value + 1, value + rng.randint(-50, 50), 0, -1, wild])


def _telegram(rows, clock):
    lines = [b"0-0:1.0.0(2604151%d%02d%02dS)" % tuple(clock)]
    for code, kind, value in rows:
        width = 2 * _TYPES[kind] + 2
        lines.append(b"1-0:%d.%d.%d(%0*d*kW)" % (*code, width, value % 10**width))
    return meter.with_crc(b"/ABC5\r\n\r\n%s\r\n!" % b"\r\n".join(lines))


def _notification(rows, clock):
    members = []
    for code, kind, value in rows:
        content = (value % 256 ** _TYPES[kind]).to_bytes(_TYPES[kind])
        members += [axdr.code("1.0.{}.{}.{}".format(*code)), bytes([kind]) + content]
    time = struct.pack(">H3B3B4s", 2026, 4, 15, 3, *clock, b"\xff\x80\0\0")
    return axdr.notification(axdr.structure(*members), time)


def _frames(rng, protection):
    write = rng.choice([_telegram, _notification])
    wrap = rng.choice([link_layers.hdlc, link_layers.blocks, link_layers.mbus, lambda m: [m]])
    rows = [(rng.choice(_CODES), rng.choice([*_TYPES]), 0) for _ in range(rng.randint(1, 25))]
    lists = [slice(rng.randrange(len(rows)), None) for _ in range(rng.randint(1, 3))]
    messages = []
    for second in range(30):
        rows = [(code, kind, _moved(value, rng)) for code, kind, value in rows]
        clock = rng.choice([[1, 2, second]] * 9 + [[9, 61, 99]])
        messages.append(write(rows[rng.choice(lists)], clock))
    return [b"".join(wrap(message)) for message in sealed(protection, messages)]


def _send_nonsense(receiver, rng):
    """As a faulty node might, under the right key."""
    receiver.begin_frame(1)
    try:
        assert receiver.take_sample(rng.randbytes(rng.randrange(8, 40)), digest) is None
        question = receiver.question(BUDGET) or b""
        assert receiver.take_answer(question[:1] + rng.randbytes(rng.randrange(40))) is None
    except FormatError:
        pass


@pytest.mark.mostly_long(quick=4)
@pytest.mark.parametrize("seed", range(12))
def test_every_frame_arrives_as_it_was(seed):
    rng = random.Random(seed)
    protection = rng.choice(["tag", "plain"])
    exchange = Exchange(KEYS[protection])
    for frame in _frames(rng, protection):
        match rng.randrange(20):
            case 0:
                exchange.restart_node()
            case 1 if exchange.memories:
                exchange = Exchange(KEYS[protection], memory=exchange.memories[-1])
            case 2:
                exchange.budget = BUDGET._replace(body_limit=rng.choice([56, 92, 247]))
            case 3:
                _send_nonsense(exchange.receiver, rng)
        exchange.bodies.clear()
        assert exchange.relay([frame], rng.choice([1, 1, 1, 2, 255])).delivered[-1] == frame
        assert all(len(body) <= exchange.budget.body_limit for body in exchange.bodies)
