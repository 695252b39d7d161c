"""The link under loss, duplication, replay, forgery and restarts."""

from itertools import count, islice

import pytest
from hypothesis import strategies as st

from p1link import packets
from p1link.settings import RadioSettings
from p1relay.decoding.transport.keys import Keys
from p1sim import meter
from tests.support.link import Link
from tests.support.properties import given_slow

KEY = bytes(range(16))
METERS = {
    "sealed": (Keys(KEY), list(islice(meter.frames("t210dr", key=KEY), 40))),
    "plain": (Keys(), list(islice(meter.frames("dsmr5"), 40))),
}
FAULTS = ("lose", "duplicate", "replay", "flip", "forge", "cut", "restart node", "restart gateway")


def misbehave(link, fault, packet):
    rng = link.rng
    match fault:
        case "lose":
            return []
        case "duplicate":
            return [packet, packet]
        case "replay":
            return [rng.choice(link.sent), packet, rng.choice(link.sent)]
        case "flip":
            flipped = int.from_bytes(packet) ^ 1 << rng.randrange(8 * len(packet))
            return [flipped.to_bytes(len(packet))]
        case "forge":
            return [packet[:4] + rng.randbytes(len(packet) - 4), packet]
        case "cut":
            return [packet[: rng.randrange(len(packet))]]
        case "restart node":
            link.restart_node()
        case "restart gateway":
            link.restart_gateway()
    return [packet]


def assert_only_the_meters_frames_in_order(link, frames, repeats=0):
    places = [frames.index(frame) for frame in link.delivered]
    assert places == sorted(places)
    assert len(places) - len(set(places)) <= repeats


@given_slow(
    st.sampled_from(list(METERS)),
    st.booleans(),
    st.sampled_from([7, 9]),
    st.lists(st.sampled_from([*FAULTS, None, None, None]), max_size=60),
    st.integers(0, 1000),
    quick=15,
    long=60,
)
def test_no_mix_of_faults_gives_a_wrong_frame_and_the_link_heals(
    kind, sparse, factor, faults, seed
):
    keys, frames = METERS[kind]
    link = Link(keys, sparse=sparse, settings=RadioSettings(spreading_factor=factor), seed=seed)
    script = iter(faults)
    link.channel = lambda packet: misbehave(link, next(script, None), packet)
    link.relay(frames[:-8])
    link.channel = lambda packet: [packet]
    link.relay(frames[-8:], interval_s=120)
    # A gateway that restarts before its DONE is heard cannot know that it had the frame.
    assert_only_the_meters_frames_in_order(link, frames, faults.count("restart gateway"))
    assert link.delivered[-4:] == frames[-4:]


@pytest.mark.mostly_long(quick=4)
@pytest.mark.parametrize("kind", METERS)
@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_at_each_packet(kind, fault):
    keys, frames = METERS[kind]
    for target in range(20):
        link, place = Link(keys), count()
        link.channel = lambda packet, link=link, place=place, target=target: misbehave(
            link, fault if next(place) == target else None, packet
        )
        link.relay(frames[:12], interval_s=30)
        assert_only_the_meters_frames_in_order(link, frames, fault == "restart gateway")
        assert link.delivered[-1] == frames[11]
        assert "restart" in fault or link.delivered == frames[:12]


@pytest.mark.parametrize("restart", [False, True])
def test_a_recording_played_back_delivers_nothing_and_disturbs_nothing(restart):
    keys, frames = METERS["plain"]
    link = Link(keys)
    link.relay(frames[:10], interval_s=30)
    if restart:
        link.restart_gateway()
    for packet in list(link.sent):
        link.hear(packet)
    assert link.delivered == frames[:10]
    link.relay(frames[10:20], interval_s=30)
    assert link.delivered[-5:] == frames[15:20]
    assert (link.kinds().count(packets.HELLO) > 1) == restart


def test_a_probe_finds_a_restarted_gateway_and_leaves_a_running_one_alone():
    keys, frames = METERS["sealed"]
    link = Link(keys)
    link.relay(frames[:5])
    link.sent.clear()
    link.channel = lambda packet: [packet] if len(link.sent) > 3 else []
    link.relay(frames[5:6])
    probe = [*[packets.SPARSE] * 3, packets.HELLO]
    assert link.kinds()[:5] == [*probe, packets.SPARSE]
    link.sent.clear()
    link.channel = lambda packet: [packet]
    link.restart_gateway()
    link.relay(frames[6:7])
    assert link.kinds()[:5] == [*probe, packets.WELCOME]
    assert link.delivered == frames[:7]


def test_a_frame_from_before_a_long_outage_is_not_passed_off_as_live():
    keys, frames = METERS["sealed"]
    link = Link(keys)
    link.channel = lambda packet: []
    link.relay(frames[:1], interval_s=3600)
    link.channel = lambda packet: [packet]
    link.run(600)
    assert (link.uplink.is_connected, link.delivered) == (True, [])


def test_forged_packets_change_nothing():
    keys, frames = METERS["sealed"]
    quiet, attacked = Link(keys), Link(keys)
    attacked.channel = lambda packet: [
        *(bytes([0x10 + kind]) + packet[1:-1] + bytes([packet[-1] ^ 1]) for kind in range(32)),
        packet,
    ]
    quiet.relay(frames)
    attacked.relay(frames)
    assert attacked.sent == quiet.sent


def test_only_the_missing_chunk_is_sent_again():
    keys, frames = METERS["plain"]
    link = Link(keys, sparse=False)
    link.run(20)
    link.sent.clear()
    link.channel = lambda packet: [] if len(link.sent) == 2 else [packet]
    link.relay(frames[:1])
    chunk, last = packets.CHUNK, packets.LAST_CHUNK
    assert link.kinds() == [chunk, chunk, chunk, last, packets.MISSING, last, packets.DONE]
    assert link.delivered == frames[:1]


def test_chunks_shrink_until_they_get_through():
    keys, frames = METERS["plain"]
    link = Link(keys, sparse=False)
    link.channel = lambda packet: [packet] if len(packet) <= 70 else []
    link.relay(frames[:1], interval_s=120)
    assert link.delivered == frames[:1]


def test_two_cuts_of_one_frame_are_never_mixed():
    keys, frames = METERS["plain"]
    link = Link(keys, sparse=False)
    link.run(20)
    link.sent.clear()
    link.channel = lambda packet: [] if len(link.sent) in (2, 3, 4, 7) else [packet]
    link.relay(frames[:1], interval_s=60)
    sizes = [len(packet) for packet in link.sent if packets.kind_of(packet) == packets.CHUNK]
    assert sizes[-1] < 0.6 * sizes[0]
    assert link.delivered == frames[:1]


@pytest.mark.parametrize("sparse", [True, False])
def test_a_move_at_any_packet_loses_nothing_and_keeps_to_the_new_packet_limit(sparse):
    keys, frames = METERS["sealed"]
    for target in range(2, 14):
        link = Link(keys, sparse=sparse, settings=RadioSettings(spreading_factor="auto"))

        def channel(packet, link=link, target=target):
            link.move_to = 12 if len(link.sent) > target else None
            assert len(packet) <= link.node_settings.packet_limit
            return [] if len(link.sent) == target - 1 else [packet]

        link.channel = channel
        link.relay(frames[:5], interval_s=600)
        assert (link.delivered, link.node_settings.spreading_factor) == (frames[:5], 12)


@pytest.mark.parametrize(("is_extended", "done_size"), [(True, 5), (False, 8)])
def test_short_forms_are_used_only_between_ends_that_know_them(is_extended, done_size):
    keys, frames = METERS["sealed"]
    link = Link(keys, is_extended=is_extended)
    link.relay(frames[:20])
    sparse, done = link.sent[-2:]
    assert (packets.is_short(sparse), len(done)) == (is_extended, done_size)
    assert link.delivered == frames[:20]


def test_when_frames_outrun_the_budget_the_newest_wins_and_the_rest_are_counted():
    keys, frames = METERS["plain"]
    link = Link(keys, sparse=False)
    link.relay(frames, interval_s=1)
    link.run(60)
    assert link.delivered[-1] == frames[-1]
    assert link.uplink.backlog.skipped == len(frames) - len(link.delivered) > 30


@pytest.mark.parametrize("seed", range(4))
def test_heavy_loss_in_a_narrow_band_never_stalls_the_link(seed):
    link = Link(Keys(), sparse=False, settings=RadioSettings(868_100), seed=seed)
    link.channel = lambda packet: [packet] if link.rng.random() > 0.3 else []
    for _ in range(12):
        before = len(link.delivered)
        link.relay(METERS["plain"][1] * 3)
        assert len(link.delivered) > before


def test_the_counter_and_the_frame_number_wrap():
    frames = list(islice(meter.frames("t210dr", key=KEY), 600))
    link = Link(Keys(KEY))
    link.relay(frames)
    assert link.delivered == frames
    assert link.kinds().count(packets.HELLO) == 1


def test_the_largest_frame_at_the_slowest_setting():
    frame = meter.encrypt(bytes(8162), 1, KEY)
    link = Link(Keys(KEY), settings=RadioSettings(spreading_factor=12))
    link.channel = lambda packet: [packet] if link.rng.random() > 0.1 else []
    link.relay([frame], interval_s=3 * 3600)
    assert link.delivered == [frame]
