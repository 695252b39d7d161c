"""From the wire to readings, with the modelled meters."""

from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice, pairwise, product
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p1link.framing import Framer
from p1relay import Cause, Keys, MeterReader, Reading, RejectedError, decode
from p1sim import link_layers, meter
from p1sim.axdr import notification, octets, scale, u32
from p1sim.push_meters import PUSH_METERS
from tests.receiver.decoding.cosem.messages import clock, coded, framed, rejection
from tests.receiver.decoding.telegrams import KEY

TAGLESS = Keys(KEY, None)
BEFORE_THE_HOUR = datetime(2026, 4, 15, 18, 59, 58, tzinfo=UTC)


def keys_of(layout, key=KEY):
    return Keys(key) if key is None or PUSH_METERS[layout].has_tag else Keys(key, None)


def frames_of(layout, count, key=KEY):
    interval = PUSH_METERS[layout].interval_s
    return list(
        islice(meter.frames(layout, start=BEFORE_THE_HOUR, interval=interval, key=key), count)
    )


def readings_in(stream, keys):
    reader, framer, readings = MeterReader(keys), Framer(), []
    for frame in framer.feed(stream) + framer.flush():
        with suppress(RejectedError):
            readings += [reader.read(frame)] if isinstance(frame, bytes) else []
    return readings


def segments_of(layout, count, key, wrap=None):
    push = PUSH_METERS[layout]
    messages = list(islice(meter.telegrams(layout, interval=push.interval_s), count))
    if key:
        title = push.maker + bytes(5)
        messages = [
            meter.encrypt(clear, n, key, system_title=title, security=push.security)
            for n, clear in enumerate(messages)
        ]
    return [(wrap or push.wrap)(message) for message in messages]


@pytest.mark.parametrize("key", [None, KEY], ids=["clear", "encrypted"])
@pytest.mark.parametrize("layout", PUSH_METERS)
def test_each_meter_tells_what_a_text_meter_in_the_same_house_does(layout, key):
    interval = PUSH_METERS[layout].interval_s
    telegrams = meter.frames("t210dr", start=BEFORE_THE_HOUR, interval=interval)
    shown = meter.frames("dsmr5", start=BEFORE_THE_HOUR, interval=interval)
    reader, compared = MeterReader(keys_of(layout, key), model="e450"), set()
    for frame, *texts in zip(frames_of(layout, 8, key), telegrams, shown, strict=False):
        reading = reader.read(frame)
        truth = {**MeterReader().read(texts[0]).fields, **MeterReader().read(texts[1]).fields}
        assert reading.advice is None
        assert reading.authenticated == bool(key and PUSH_METERS[layout].has_tag)
        assert reading.fields.get("timestamp", truth["timestamp"]) == truth["timestamp"]
        for name in reading.fields.keys() & truth.keys():
            if name.endswith(("_w", "_v", "_a", "_kwh")):
                assert abs(reading.fields[name] - truth[name]) <= (0.01 if "_kwh" in name else 1)
                compared.add(name)
    assert compared >= {"power_import_w", "energy_import_kwh", "energy_export_kwh"}


def test_each_list_is_read_as_sent():
    readings = [r.fields for r in decode(b"".join(frames_of("aidon", 10, None)))]
    assert [n for n, fields in enumerate(readings) if "voltage_l1_v" in fields] == [1, 5, 9]
    assert [n for n, fields in enumerate(readings) if "energy_import_kwh" in fields] == [5]
    assert list(readings[6]) == ["power_import_w"]


def test_a_meter_keeps_its_name_across_lists_until_it_is_replaced():
    def name_after(*rows, title=b"METER001"):
        envelope = meter.encrypt(notification(coded(*rows)), 1, KEY, system_title=title)
        return reader.read(envelope).fields["meter_id"]

    reader, watts = MeterReader(Keys(KEY)), ("1.0.1.7.0", u32(1), scale(0, "W"))
    assert name_after(("0.0.96.1.0", octets(b"111"))) == "111"
    assert name_after(watts) == "111"
    assert name_after(("0.0.42.0.0", octets(b"ABC111"))) == "111"
    assert name_after(("0.0.96.1.0", octets(b"222"))) == "222"
    assert name_after(watts, title=b"METER002") == b"METER002".hex().upper()


def test_a_clear_meter_of_another_make_gets_its_own_name():
    stream = b"".join(frames_of("e450", 1, None) + frames_of("kamstrup", 1, None))
    names = [reading.fields["meter_id"] for reading in decode(stream)]
    assert names == ["LGZ1030600000042", "5706560000000042"]


@pytest.mark.parametrize("layout", ["netznoe", "wien", "burgenland"])
def test_wrong_keys_give_no_reading(layout):
    frame, random = frames_of(layout, 1)[0], Random(layout)
    for _ in range(1000):
        assert rejection(frame, keys_of(layout, random.randbytes(16)))[0] == Cause.TAG


@pytest.mark.parametrize("change", [lambda m: m + b"\0", lambda m: m[:-1]], ids=["more", "fewer"])
def test_without_a_tag_a_message_must_parse_to_its_last_byte(change):
    envelope = meter.encrypt(change(next(meter.telegrams("wien"))), 1, KEY, security=0x20)
    cause, message = rejection(link_layers.hdlc(envelope)[0], TAGLESS)
    assert (cause, "last byte" in message) == (Cause.LENGTH, True)


@pytest.mark.parametrize(
    ("layout", "key", "wrap"),
    [
        *product(["netznoe", "tinetz", "e450", "am550"], [KEY], [None]),
        ("netznoe", KEY, lambda message: link_layers.mbus(message, 252)),
        ("kamstrup", KEY, link_layers.blocks),
        # Without encryption, a splice shows only if the list's clock is in the second part, so cut
        # just before the clock.
        ("e450", None, lambda message: link_layers.blocks(message, size=300)),
    ],
)
def test_a_lost_tail_and_then_a_lost_head_give_no_reading(layout, key, wrap):
    pushes = segments_of(layout, 40, key, wrap)
    for early, late in pairwise(pushes):
        for cut in range(1, len(early)):
            assert readings_in(b"".join(early[:cut] + late[cut:]), keys_of(layout, key)) == []


@pytest.mark.parametrize("key", [None, KEY], ids=["clear", "encrypted"])
def test_unnumbered_segments_with_one_lost_or_doubled_give_no_reading(key):
    early, late = segments_of("am550", 2, key)
    for order in ((0, 2), (0, 1, 1, 2), (1, 2), (0, 1)):
        stream = b"".join([early[n] for n in order] + late)
        (reading,) = readings_in(stream, keys_of("am550", key))
        assert reading.meter_time.second == 9


def with_clock_at_08_30_05(header):
    body = coded(("0.0.96.13.0", octets(b"x" * 200)), ("0.0.1.0.0", octets(clock())))
    return b"".join(link_layers.blocks(notification(body, clock(f"2027-01-14T{header}"))))


def test_a_clock_that_always_lags_costs_one_message():
    frames = map(
        with_clock_at_08_30_05, ["08:30:00", "08:30:00", "08:29:59", "08:29:55", "08:29:55"]
    )
    results = [isinstance(result, Reading) for result in decode(b"".join(frames))]
    assert results == [False, True, True, False, False]


@pytest.mark.parametrize("header", ["08:30:03", "08:30:09", "07:30:04", "07:30:06"])
def test_a_clock_a_little_after_the_header_or_in_another_zone_is_no_splice(header):
    frame = with_clock_at_08_30_05(header)
    assert MeterReader().read(frame).fields["timestamp"] == "2027-01-14T08:30:05+01:00"


_CASES = {
    (layout, key): (b"".join(frames_of(layout, 4, key)), keys_of(layout, key))
    for layout, key in [*product(PUSH_METERS, [KEY]), ("aidon", None), ("am550", None)]
}


@given(st.sampled_from(list(_CASES)), st.data())
def test_damage_loses_readings_and_changes_none(case, data):
    stream, keys = _CASES[case]
    sent = [reading.telegram for reading in readings_in(stream, keys)]
    start = data.draw(st.integers(0, len(stream)))
    end = start + data.draw(st.integers(0, 40))
    damaged = stream[:start] + data.draw(st.binary(max_size=8)) + stream[end:]
    found = [reading.telegram for reading in readings_in(damaged, keys)]
    assert set(found) <= set(sent)
    assert len(found) >= len(sent) - 2


def bare(kwh, counter):
    body = coded(("1.0.1.8.0", u32(kwh * 1000), scale(0, "Wh")))
    return meter.encrypt(notification(body, clock()), counter, KEY, security=0x20)


def test_a_bare_envelope_without_a_tag_must_follow_from_the_last():
    results = decode(bare(100, 1) + bare(900, 2) + bare(100, 3), TAGLESS)
    assert [isinstance(result, Reading) for result in results] == [True, False, True]


def test_a_meter_that_has_link_checksums_is_not_read_without_them():
    reader = MeterReader(TAGLESS)
    reader.read(link_layers.hdlc(bare(100, 1))[0])
    assert rejection(bare(100, 2), reader=reader)[0] == Cause.CRC


def test_what_is_no_framed_notification_is_named():
    untagged = b"\x02\x04" + b"\x02\x02\x00\x03\x01\x00\x01\x07\x00\xff\x02\x06\0\0\0\1" * 4
    for frame, words in (
        (next(meter.telegrams("wien")), "no framing"),
        (notification(untagged), "Czech"),
        (framed(untagged), "Czech"),
        (link_layers.hdlc(b"\xc4\x01\xc1\x00\x06\0\0\0\1")[0], "starts with C4 01 C1 00"),
    ):
        cause, message = rejection(frame)
        assert (cause, words in message) == (Cause.UNSUPPORTED, True), message


@pytest.mark.parametrize("wrap", [link_layers.hdlc, link_layers.blocks])
def test_of_messages_stacked_in_one_frame_the_newest_is_read(wrap):
    messages = [
        notification(coded(("1.0.1.8.0", u32(wh), scale(0, "Wh"))), clock(f"2027-01-14T08:{wh}"))
        for wh in (10, 11, 12)
    ]
    [reading] = decode(b"".join(wrap(b"\xe6\xe7\x00".join(messages))))
    assert reading.to_json() == (
        '{"timestamp": "2027-01-14T08:12:00+01:00", "energy_import_kwh": 0.012}'
    )
