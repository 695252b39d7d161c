"""The quick part of fuzzing: each target on seeded mutations of its inputs, without coverage."""

from random import Random

import pytest

from p1sim.meter import encrypt
from tests.fuzz import link
from tests.fuzz.targets import TARGETS, frame_stream

ROUNDS = {"link": 60}
TOKENS = [b"(", b")", b"\r\n", b"/", b"\n!", b"*", b".", b"-", b"\xdb\x08", b"\0", b"9" * 30]


def mutated(data, random):
    for _ in range(random.randint(1, 8)):
        start, source = random.randint(0, len(data)), random.randint(0, len(data))
        piece = random.choice(
            [random.randbytes(1), random.choice(TOKENS), data[source : source + 40], b""]
        )
        data = data[:start] + piece + data[start + random.choice([0, 1, 1, 25]) :]
    return data


@pytest.mark.parametrize("share", [0.1, pytest.param(1, marks=pytest.mark.long)])
@pytest.mark.parametrize("name", TARGETS)
def test_no_input_finds_a_fault(name, share):
    target, seeds = TARGETS[name]
    random = Random(name)
    for _ in range(round(share * ROUNDS.get(name, 1000))):
        target(mutated(random.choice(seeds), random))


@pytest.mark.parametrize("setup", [0, 1], ids=["plain", "encrypted"])
def test_the_link_target_gets_as_far_as_delivering_frames(setup):
    conversation = link.Conversation(link.quiet_conversation(setup)).run()
    assert len(conversation.delivered) >= 15


def test_cut_off_frames_of_two_meters_are_found_alike_under_any_split():
    first, second = (encrypt(bytes(400), 1, bytes(16), system_title=bytes([n]) * 8) for n in (1, 2))
    frame_stream(b"\0" + first + second[:100] + second[:100] + first)
