from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p1relay.decoding.cosem.axdr import (
    MOST_DEPTH,
    MOST_ITEMS,
    MalformedError,
    Type,
    read_notification,
)
from p1sim import axdr
from p1sim.axdr import NULL, notification, octets, structure, u32
from tests.receiver.decoding.cosem.messages import clock

_LEAVES = st.one_of(
    st.integers(0, 2**32 - 1).map(lambda n: (u32(n), [(Type.U32, n.to_bytes(4))])),
    st.integers(-128, 127).map(lambda n: (axdr.i8(n), [(Type.I8, n.to_bytes(signed=True))])),
    st.binary(max_size=300).map(lambda content: (octets(content), [(Type.OCTETS, content)])),
    st.just((NULL, [(Type.NULL, b"")])),
)
_TREES = st.recursive(
    _LEAVES,
    lambda trees: st.lists(trees, max_size=5).map(
        lambda parts: (
            structure(*(written for written, _ in parts)),
            [leaf for _, leaves in parts for leaf in leaves],
        )
    ),
    max_leaves=12,
)


@given(_TREES)
def test_each_value_has_its_type_and_place(tree):
    message = notification(tree[0])
    leaves = list(read_notification(message).body.leaves())
    assert [(leaf.type, leaf.content) for leaf in leaves] == tree[1]
    assert [message[leaf.start : leaf.end] for leaf in leaves] == [leaf.content for leaf in leaves]


@given(_TREES, st.data())
def test_a_byte_more_or_any_fewer_is_malformed(tree, data):
    message = notification(tree[0], clock())
    for other in (message + b"\0", message[: data.draw(st.integers(0, len(message) - 1))]):
        with pytest.raises(MalformedError):
            read_notification(other)


@pytest.mark.parametrize("typed", [False, True])
@pytest.mark.parametrize("time", [b"", clock()], ids=["no time", "time"])
def test_the_forms_of_the_header(time, typed):
    found = read_notification(notification(u32(7), time, 0x40000009, typed))
    assert (found.invoke_id.integer, found.body.integer) == (0x40000009, 7)
    assert (found.time.content if found.time else b"") == time


@pytest.mark.parametrize(
    ("written", "number"),
    [
        ("05fffffffe", -2),
        ("10ff38", -200),
        ("11ff", 255),
        ("14ffffffffffffffff", -1),
        ("15ffffffffffffffff", 2**64 - 1),
        ("174366199a", Decimal("230.1")),
        ("18406cc33333333333", Decimal("230.1")),
    ],
)
def test_numbers(written, number):
    assert read_notification(notification(bytes.fromhex(written))).body.number == number


def test_bits_are_counted_in_bits():
    assert read_notification(notification(b"\x04\x09\xff\x80")).body.content == b"\xff\x80"


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (b"\x0e" + bytes(6), "starts with 0E"),
        (b"\x0f\0\0\0\0\x05" + bytes(6), "time has 5 bytes"),
        (notification(b"\x63"), "not a known type"),
        (notification(b"\x09\x84\0\0\0\0"), "not a valid length"),
        (notification(b"\x01\x82\xff\xff"), "past its 10 bytes"),
    ],
)
def test_each_fault_is_named(message, words):
    with pytest.raises(MalformedError, match=words):
        read_notification(message)


def test_the_limit_of_nesting():
    assert read_notification(notification(b"\x02\x01" * MOST_DEPTH + NULL))
    for depth in (MOST_DEPTH + 1, 4000):
        with pytest.raises(MalformedError, match="nested"):
            read_notification(notification(b"\x02\x01" * depth + NULL))


def test_the_limit_of_items():
    assert read_notification(notification(axdr.array(*[NULL] * (MOST_ITEMS - 1))))
    with pytest.raises(MalformedError, match="more than 2,048 items"):
        read_notification(notification(axdr.array(*[NULL] * MOST_ITEMS)))
