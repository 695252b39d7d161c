import io
from collections import Counter
from itertools import islice
from random import Random

import pytest

from p1relay import Cause, Keys, Reading, RejectedError, decode
from p1relay.decoding.capture import frames as capture
from p1sim import meter
from tests.receiver.decoding.capture import pastes
from tests.receiver.decoding.capture.test_frames import Trickle
from tests.receiver.decoding.telegrams import ENERGY, KEY, telegram
from tests.support.serial_line import with_parity


def without_crc(n):
    return telegram(
        "0-0:96.1.1(4B37373030313233)",
        f"1-0:1.8.1(01234.{500 + n}*kWh)",
        "1-0:1.8.2(00987.654*kWh)",
        f"1-0:1.7.0(0000.{40 + n}*kW)",
        "0-0:96.13.0()",
        "0-1:24.1.0(3)",
        "0-1:24.3.0(270203040000)(00)(60)(1)(0-1:24.2.1)(m3)",
        "(00903.100)",
        "0-1:24.4.0(1)",
        header="/TSt5\\2OLD-1003",
        crc=False,
    )


def without_version(n):
    lines = f"0-0:1.0.0(27020304050{n}W)", ENERGY, f"1-0:1.7.0(0001.23{n}*kW)", "1-0:32.7.0(228*V)"
    return telegram(*lines, "0-0:96.13.0(\xff\xff\xff)", header="/TST5\\253 V1.2")


def modelled(layout, **options):
    return list(islice(meter.frames(layout, **options), 2))


TEXT = {
    "DSMR 5": (modelled("dsmr5"), None),
    "no version": ([without_version(n) for n in range(2)], None),
    "no CRC": ([without_crc(n) for n in range(2)], None),
}
BINARY = {
    "encrypted": (modelled("t210dr", key=KEY), Keys(KEY)),
    "M-Bus, no tag": (modelled("netznoe", key=KEY), Keys(KEY, None)),
    "HDLC": (modelled("am550"), None),
}
METERS = TEXT | BINARY


def pasted(frames, names, random):
    text = b"".join(frames).decode("latin-1")
    for name in names:
        text = pastes.ALL[name](random, text)
    return text.encode()


def said(results):
    return [r.to_json() if isinstance(r, Reading) else r for r in results]


def clean(name):
    frames, keys = METERS[name]
    readings = said(decode(b"".join(frames), keys))
    assert [type(reading) for reading in readings] == [str] * len(frames)
    return readings


@pytest.mark.mostly_long(quick=43)
@pytest.mark.parametrize("form", pastes.ALL)
@pytest.mark.parametrize("name", TEXT)
def test_telegrams_in_each_form(name, form):
    for seed in range(3):
        results = said(decode(pasted(METERS[name][0], [form], Random(seed))))
        # Without a CRC, a line that these lossy decodings dropped could not be detected.
        if name == "no CRC" and form in ("decimal", "Base64"):
            assert {result.cause for result in results} == {Cause.CRC}
        else:
            assert results == clean(name)


@pytest.mark.parametrize("wrapper", ["LF", "prefix", "other entries"])
@pytest.mark.parametrize("encoder", pastes.ENCODERS)
@pytest.mark.parametrize("name", BINARY)
def test_binary_frames_in_each_form(name, encoder, wrapper):
    frames, keys = METERS[name]
    assert said(decode(pasted(frames, [encoder, wrapper], Random(1)), keys)) == clean(name)


@pytest.mark.parametrize("prefix", pastes.PREFIXES)
@pytest.mark.parametrize(("name", "first"), [("no CRC", "LF"), ("encrypted", "hex")])
def test_each_prefix(name, first, prefix):
    frames, keys = METERS[name]
    text = pastes.prefixed(None, pasted(frames, [first], Random(2)).decode(), prefix)
    assert said(decode(text.encode(), keys)) == clean(name)
    assert list(capture.read_capture(io.BytesIO(text.encode()))) == frames  # even with no key


@pytest.mark.parametrize("mark", pastes.MARKS)
def test_each_mark_for_a_line_end(mark):
    for seed in range(4):
        text = pastes.marked(Random(seed), without_crc(0).decode(), mark)
        assert [reading.telegram for reading in decode(text.encode())] == [without_crc(0)]


def random_stack(random, name):
    first = [] if name in TEXT else [random.choice(list(pastes.ENCODERS))]
    choices = pastes.ALL if name in TEXT else pastes.ENCODERS | pastes.WRAPPERS
    return first + random.sample(list(choices), random.randint(2, 3) - len(first))


@pytest.mark.long
@pytest.mark.parametrize("name", METERS)
def test_random_stacks_give_the_clean_reading_or_a_refusal(name):
    frames, keys = METERS[name]
    expected, outcomes = clean(name), Counter()
    for seed in range(40):
        random = Random(f"{name} {seed}")
        stack = random_stack(random, name)
        results = said(decode(pasted(frames, stack, random), keys))
        assert results, stack
        for result in results:
            assert result in expected or isinstance(result, RejectedError), (seed, stack)
        outcomes[results == expected] += 1
    assert outcomes[True] >= (24 if name == "no CRC" else 32)


@pytest.mark.mostly_long(quick=1)
@pytest.mark.parametrize("name", ["DSMR 5", "no version", "encrypted", "M-Bus, no tag"])
def test_no_stack_hides_damage(name):
    frames, keys = METERS[name]
    for seed in range(8):
        random = Random(f"{name} {seed}")
        damaged = bytearray(frames[0])
        damaged[frames[0].find(b"*kWh") - 1 if name in TEXT else 60] ^= 1
        results = list(decode(pasted([damaged], random_stack(random, name), random), keys))
        assert {type(result) for result in results} <= {RejectedError, capture.CaptureError}


@pytest.mark.long
def test_a_break_at_any_place_even_within_the_crc():
    entry = b"\n2027-02-03 04:05:06 DEBUG received data: "
    for frame in (telegram("1-3:0.2.8(50)", ENERGY), without_crc(0)):
        for at in range(1, len(frame)):
            results = decode(entry + frame[:at] + entry + frame[at:] + b"\n")
            assert said(results) == said(decode(frame)), at


def test_one_file_may_hold_several_forms():
    frames = list(islice(meter.frames("dsmr5"), 5))
    forms = ["prefix", "repr", "LF", "chunks", "marks"]
    text = b"\n".join(pasted([f], [form], Random(3)) for f, form in zip(frames, forms, strict=True))
    assert [reading.telegram for reading in decode(text)] == frames


@pytest.mark.parametrize("form", ["prefix", "repr", "chunks", "hex"])
def test_a_live_log_is_read_as_it_comes(form):
    frames = list(islice(meter.frames("dsmr5"), 6))
    logs = [pasted([frame], [form], Random(5)) for frame in frames]
    stream = Trickle(b"".join(logs), 7)
    positions = [stream.source.tell() for _ in capture.read_capture(stream)]
    assert len(positions) == len(frames)
    for count, position in list(enumerate(positions, 1))[1:]:
        assert position < sum(map(len, logs[:count])) + 7


def test_an_edited_telegram_in_a_log_is_blamed_on_its_crc():
    frames = [frame.replace(b"(50)", b"(51)") for frame in TEXT["DSMR 5"][0]]
    results = list(decode(pasted(frames, ["prefix"], Random(0))))
    assert [(r.cause, "edited" in str(r)) for r in results] == [(Cause.CRC, True)] * 2


def test_without_a_crc_a_line_that_cannot_be_explained_is_named():
    frame = without_crc(0).replace(b"01234.", b"012 buffer full 34.")
    results = list(decode(frame * 2))
    assert [r.cause for r in results] == [Cause.CRC] * 2
    assert "012 buffer full" in str(results[0])
    assert "cable" not in str(results[0])


def test_a_crc_vouches_for_what_markdown_took_and_for_stray_lines():
    frame = TEXT["DSMR 5"][0][0]
    for text in (frame.replace(b"*", b""), frame.replace(b"1-0:2.8.1", b"WiFi lost\n1-0:2.8.1")):
        assert [reading.telegram for reading in decode(text)] == [frame]


@pytest.mark.parametrize("form", [bytes, lambda data: data.hex(" ").encode()], ids=["raw", "hex"])
def test_7e1_that_was_read_as_8n1_has_its_parity_checked(form):
    frames = [bytearray(with_parity(without_crc(n))) for n in range(3)]
    frames[1][frames[1].index(with_parity(b"41*kW"))] ^= 1
    first, damaged, last = decode(form(b"".join(frames)))
    assert (first.telegram, last.telegram) == (without_crc(0), without_crc(2))
    assert "parity" in str(damaged)


def test_searching_grows_no_faster_than_the_input(monkeypatch):
    costs, search = [], capture.search
    monkeypatch.setattr(capture, "_BURST_BYTES", 50_000)
    monkeypatch.setattr(capture, "search", lambda *a: costs.append(search(*a)) or costs[-1])
    edited = pasted([TEXT["DSMR 5"][0][0].replace(b"(50)", b"(51)")], ["prefix"], Random(0))
    assert len(list(decode(edited * 60))) == 60
    assert (
        sum(outcome.cost for outcome in costs)
        < len(edited) * 60 + 50_000 + 2 * capture._FULL_SEARCH
    )


@pytest.mark.long
@pytest.mark.parametrize(
    ("line", "most_searches"),
    [(b"1-0:1.8.0(1*kWh)\r\n", 6), (b"(V) " + b"55 AA " * 12 + b"\n", 20)],
    ids=["a telegram that never ends", "hex of no frame"],
)
def test_searches_that_keep_failing_become_rare(monkeypatch, line, most_searches):
    searches, search = [], capture.search
    monkeypatch.setattr(capture, "search", lambda *a: searches.append(None) or search(*a))
    (result,) = decode(b"/ABC5\r\n\r\n" + line * (10_000_000 // len(line)))
    assert result.cause == Cause.LENGTH
    assert len(searches) <= most_searches


def test_telegrams_in_a_log_are_found_at_once_after_a_long_failure():
    frames = TEXT["DSMR 5"][0]
    endless = b"/ABC5\r\n\r\n" + b"1-0:1.8.0(1*kWh)\r\n" * 100_000
    results = decode(endless + pasted(frames, ["prefix"], Random(4)))
    assert [each.telegram for each in results if isinstance(each, Reading)] == list(frames)


@pytest.mark.parametrize("before", [b"", b"\n"])
@pytest.mark.parametrize("name", TEXT)
def test_a_single_entry_in_mid_value(name, before):
    frame = TEXT[name][0][0]
    at = frame.index(b"*kWh") - 5
    entry = b"2027-02-03 04:05:06.789 DEBUG (MainThread) [p1.protocol] received data: "
    assert said(decode(frame[:at] + before + entry + frame[at:])) == clean(name)[:1]


@pytest.mark.long
def test_one_telegram_is_found_in_a_long_log_about_other_things(monkeypatch):
    monkeypatch.setattr(capture, "_BURST_BYTES", 50_000)
    entry = b"2027-02-03 04:05:06 INFO [core] Fired 'state_changed' for %032x\n"
    others = b"".join(entry % Random(n).getrandbits(128) for n in range(1500))
    frame = TEXT["DSMR 5"][0][0]
    log = others + pasted([frame], ["prefix"], Random(4)) + others
    assert [reading.telegram for reading in decode(log)] == [frame]


@pytest.mark.mostly_long(quick=1)
@pytest.mark.parametrize("form", ["hex", "repr", "LF"])
def test_without_a_crc_an_entry_at_any_place_changes_no_value(form):
    text, entry = pasted([without_crc(0)], [form], Random(1)), pastes.ENTRIES[0].encode() + b"\n"
    for at in range(0, 160, 3):
        (result,) = said(decode(text[:at] + entry + text[at:]))
        assert isinstance(result, RejectedError) or result == clean("no CRC")[0], at


def hex_log(frame, width=16):
    rows = (frame[at : at + width].hex(" ") for at in range(0, len(frame), width))
    return "".join(f"12:00:00.185 : {row}\n" for row in rows)


@pytest.mark.long
def test_an_entry_within_hex_never_changes_a_telegram_without_a_crc():
    log, expected = hex_log(without_crc(0)), clean("no CRC")[0]
    for at in range(0, len(log), 7):
        text = f"{log[:at]}[12:00:01][D][wifi:123]: Scan done\n{log[at:]}"
        assert {each for each in said(decode(text.encode())) if isinstance(each, str)} <= {expected}


@pytest.mark.parametrize(
    "form",
    [
        lambda frame: b"".join(b"%d:%s" % row for row in enumerate(frame.splitlines(True), 8)),
        lambda frame: f"<Buffer {frame.hex(' ')}>".encode(),
        lambda frame: "".join(
            f"I (9980) p1: 0x{0x3FFB4284 + at:08x}   {frame[at : at + 16].hex(' ')}   |........|\n"
            for at in range(0, len(frame), 16)
        ).encode(),
    ],
    ids=["grep -n", "Node", "ESP-IDF"],
)
def test_the_output_of_other_tools(form):
    assert said(decode(form(TEXT["DSMR 5"][0][0]))) == clean("DSMR 5")[:1]


@pytest.mark.parametrize(
    "line",
    [
        "1-0:0.2.0(ver.03,432F,20170504)",
        "0-0:96.1.1(********)",
        "0-0:96.13.0(Note: 1)",
        "1.8(12.5)",
        "1-128:199.130.3(K8EG/0040)",
    ],
)
def test_a_meter_without_a_crc_may_send_what_no_grammar_foresees(line):
    [reading] = decode(telegram(ENERGY, line, header="/TST5 old (v2), #7", crc=False))
    assert "energy_import_kwh" in reading.fields


@pytest.mark.parametrize("middle", [lambda frame: frame[20:], lambda frame: frame.hex().encode()])
def test_no_telegram_is_skipped_without_a_word(middle):
    frame, notes = TEXT["DSMR 5"][0][0], []
    results = list(decode(frame + middle(frame) + b"\r\n" + frame, note=notes.append))
    assert len(results) + len(notes) == 3


def test_an_archive_with_the_newest_first():
    days = [
        telegram(f"0-0:1.0.0(27020{n}040506W)", f"1-0:1.8.0(0012{n}4.500*kWh)", crc=False)
        for n in (5, 4, 3)
    ]
    assert [type(result) for result in decode(b"".join(days))] == [Reading] * 3
