"""Sparse frames between the node's and the gateway's real protocol, in packets."""

import pytest

from p1link import packets
from p1link.settings import AUTO, RadioSettings
from tests.receiver.link.sparse.exchange import KEYS, pushes, sealed, telegrams
from tests.support.link import Link

SLOWLY_S = 120  # so that the duty cycle skips nothing
any_protection = pytest.mark.parametrize("protection", KEYS)
any_node = pytest.mark.parametrize("is_extended", [True, False], ids=["node", "first node"])


def whole_frames(link):
    return link.kinds().count(packets.LAST_CHUNK)


@any_protection
@any_node
def test_only_the_first_frame_comes_whole_through_restarts(protection, is_extended):
    frames = sealed(protection, telegrams(30))
    link = Link(KEYS[protection], is_extended=is_extended)
    link.relay(frames[:10], SLOWLY_S)
    link.restart_node()
    link.relay(frames[10:20], SLOWLY_S)
    link.restart_gateway()
    link.relay(frames[20:], SLOWLY_S)
    assert (link.delivered, whole_frames(link)) == (frames, 1)


def test_a_gateway_that_has_lost_its_memory_takes_one_whole_frame():
    frames = sealed("tag", telegrams(10))
    link = Link(KEYS["tag"])
    link.relay(frames[:5], SLOWLY_S)
    link.restart_gateway(forget=True)
    link.relay(frames[5:], SLOWLY_S)
    assert (link.delivered, whole_frames(link)) == (frames, 2)


@pytest.mark.parametrize("layout", ["aidon", "kaifa"])
def test_lists_take_turns_through_a_restart(layout):
    frames, keys = pushes(40, layout)
    link = Link(keys)
    link.relay(frames[:21], SLOWLY_S)
    link.restart_gateway()
    link.relay(frames[21:], SLOWLY_S)
    assert (link.delivered, whole_frames(link)) == (frames, 2)


@any_protection
def test_a_lost_mask_is_sent_again(protection):
    frames = sealed(protection, telegrams(60))
    link, lost = Link(KEYS[protection]), set()

    def lose_each_mask_once(packet):
        is_mask = packets.kind_of(packet) == packets.DONE and len(packet) > packets.OVERHEAD
        if is_mask and len(link.delivered) not in lost:
            lost.add(len(link.delivered))
            return []
        return [packet]

    link.channel = lose_each_mask_once
    link.relay(frames, SLOWLY_S)
    assert len(lost) > 1
    assert (link.delivered, whole_frames(link)) == (frames, 1)


def test_the_masks_outlast_changes_of_the_spreading_factor():
    frames = sealed("tag", telegrams(40))
    link = Link(KEYS["tag"], settings=RadioSettings(spreading_factor=AUTO))
    for start, spreading_factor in zip(range(0, 40, 10), (7, 12, 9, 12), strict=True):
        link.move_to = spreading_factor
        link.relay(frames[start : start + 10], interval_s=900)
        assert link.node_settings.spreading_factor == spreading_factor
    assert (link.delivered, whole_frames(link)) == (frames, 1)
