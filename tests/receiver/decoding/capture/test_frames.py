import codecs
import io
import textwrap
import tracemalloc
from collections import Counter
from itertools import islice

import pytest

from p1link.framing import MAX_FRAME_BYTES
from p1relay import Cause, Keys, Reading, decode
from p1relay.decoding.capture.frames import CaptureError, read_capture
from p1sim import meter
from tests.receiver.decoding.telegrams import ENERGY, KEY, telegram

PLAIN = list(islice(meter.frames("dsmr5"), 3))
SEALED = list(islice(meter.frames("t210dr", key=KEY), 3))
ODD = [
    telegram(ENERGY, header="/ODD-HEAT METER"),
    telegram("0-0:96.13.0(\xff\xff)", header="/ABC5 padded  "),
]
both_kinds = pytest.mark.parametrize("frames", [PLAIN, SEALED], ids=["plain", "dlms"])


class Trickle(io.RawIOBase):
    """A pipe that gives a few bytes at a time."""

    def __init__(self, data, size):
        self.source, self.size = io.BytesIO(data), size

    def read(self, _):
        return self.source.read(self.size)


def rows(data, width):
    return [(start, data[start : start + width]) for start in range(0, len(data), width)]


def dump(data, line):
    return "".join(line(at, row) + "\n" for at, row in rows(data, 16))


def as_text(row):
    return "".join(chr(byte) if 32 <= byte < 127 else "." for byte in row)


def swapped(row):
    return " ".join(pair.ljust(2, b"\0")[::-1].hex() for _, pair in rows(row, 2))


HEX_FORMS = {
    "unbroken": bytes.hex,
    "upper case with spaces": lambda data: data.hex(" ").upper(),
    "colons": lambda data: data.hex(":"),
    "dots": lambda data: data.hex("."),
    "words": lambda data: data.hex(" ", -4),
    "one to a line": lambda data: data.hex("\n"),
    "wrapped in mid-byte": lambda data: "Frame 1: 647\n" + textwrap.fill(data.hex(), 75),
    "no leading zeros": lambda data: dump(data, lambda _, row: " ".join(f"{b:X}" for b in row)),
    "escapes": lambda data: "b'" + "".join(f"\\x{byte:02x}" for byte in data) + "'",
    "under a title": lambda data: f"Face of 2027-02-03, /dev/ttyUSB0\r\n\r\n{data.hex(',')}\r\n",
    "C array": lambda data: (
        "uint8_t frame[] = {\n"
        + dump(data, lambda at, row: "".join(f"0x{b:02X}, " for b in row) + f"// {at}")
        + "};"
    ),
    "log": lambda data: dump(data, lambda _, row: f"[12:00:01][D][uart:114]: <<< {row.hex(':')}"),
    "coloured log": lambda data: dump(data, lambda _, row: f"\x1b[0;36m[D]: {row.hex(' ')}\x1b[0m"),
    "from a web page": lambda data: dump(data, lambda _, row: row.hex(" ").replace(" ", "\xa0")),
    "xxd": lambda data: dump(data, lambda at, r: f"{at:08x}: {r.hex(' ', -2):39}  {as_text(r)}"),
    "hexdump -C": lambda data: dump(
        data, lambda at, r: f"{at:08x}  {r[:8].hex(' '):23}  {r[8:].hex(' '):23}  |{as_text(r)}|"
    ),
    "hexdump": lambda data: dump(data, lambda at, row: f"{at:07x} {swapped(row):39}"),
    "od": lambda data: dump(data, lambda at, row: f"{at:06x} {row.hex(' ')}"),
}
ENCODINGS = {
    "UTF-8": str.encode,
    "UTF-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 BE": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "UTF-32": lambda text: text.encode("utf-32"),
}
TEXT_FORMS = {
    "as it is": lambda text: text,
    "LF": lambda text: text.replace("\r\n", "\n"),
    "CR": lambda text: text.replace("\r\n", "\r"),
    "CR CR LF": lambda text: text.replace("\r\n", "\r\r\n"),
    "double-spaced": lambda text: text.replace("\r\n", "\n\n"),
    "mixed": lambda text: text.replace(")\r\n1", ")\n1"),
    "no last newline": str.rstrip,
    "no blank lines": lambda text: text.replace("\r\n\r\n", "\r\n"),
    "indented": lambda text: textwrap.indent(text, "    "),
    "trailing spaces": lambda text: text.replace(")\r\n", ") \r\n").replace("\n\r\n", "\n \r\n"),
    "under a title": lambda text: "Saved 03/02/2027 from /dev/ttyUSB0\n\n" + text,
}


def frames_in(data, size=None):
    return list(read_capture(io.BytesIO(data) if size is None else Trickle(data, size)))


def outcome(data, keys=None):
    notes = []
    results = decode(data, keys, note=notes.append)
    return [None if isinstance(result, Reading) else result.cause for result in results], notes


@pytest.mark.mostly_long(quick=16)
@both_kinds
@pytest.mark.parametrize("size", [None, 1, 7])
@pytest.mark.parametrize("form", HEX_FORMS)
def test_hex_in_any_form(frames, form, size):
    assert frames_in(HEX_FORMS[form](b"".join(frames)).encode(), size) == frames


@pytest.mark.mostly_long(quick=5)
@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("separator", [" ", ", 0x", ""])
def test_hex_in_any_encoding_on_one_long_line(encoding, separator):
    text = separator.join(f"{byte:02x}" for byte in b"".join(SEALED * 20))
    assert frames_in(ENCODINGS[encoding](text)) == SEALED * 20


@pytest.mark.mostly_long(quick=66)
@pytest.mark.parametrize("frames", [PLAIN, ODD], ids=["standard", "odd"])
@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("form", TEXT_FORMS)
def test_text_is_restored_byte_for_byte(frames, form, encoding):
    saved = ENCODINGS[encoding](TEXT_FORMS[form](b"".join(frames).decode("latin-1")))
    assert frames_in(saved) == frames_in(saved, 5) == frames


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_text_without_a_crc_reads_the_same(form):
    frame = telegram(ENERGY, "0-1:24.3.0(270203040000)(00)(60)(1)(x)(m3)", "(1.000)", crc=False)
    (saved,), (original,) = decode(TEXT_FORMS[form](frame.decode()).encode()), decode(frame)
    assert saved.fields == original.fields


def test_restoring_does_not_hide_damage():
    assert outcome(PLAIN[0].replace(b"\r\n", b"\n").replace(b"(50)", b"(51)")) == ([Cause.CRC], [])


@both_kinds
@pytest.mark.parametrize("before", [b"", b"Capture 1\n", b"\xff\xfe\x00\x13"])
def test_raw_bytes_are_left_alone(frames, before):
    assert frames_in(before + b"".join(frames)) == frames


@both_kinds
def test_a_partial_frame_at_either_end_is_only_a_note(frames):
    keys = Keys(KEY if frames is SEALED else None)
    for cut in range(20, len(frames[0]) - 8, 7):
        causes, notes = outcome(frames[0][cut:] + frames[1] + frames[2][: cut + 2], keys)
        assert (causes, len(notes)) == ([None], 2)


def test_even_one_that_stops_within_its_crc():
    assert outcome(PLAIN[0] + PLAIN[1][:-4])[0] == [None]


@both_kinds
def test_but_it_is_rejected_in_the_middle_or_alone(frames):
    keys = Keys(KEY if frames is SEALED else None)
    assert outcome(frames[0] + frames[1][:200] + frames[2], keys)[0] == [None, Cause.LENGTH, None]
    assert outcome(frames[0][:200], keys) == ([Cause.LENGTH], [])


def test_a_line_that_is_not_hex_is_pointed_out():
    lines = dump(SEALED[0], lambda _, row: row.hex(" ")).splitlines()
    lines[4] = "O" + lines[4][1:]
    causes, notes = outcome("\n".join(lines).encode(), Keys(KEY))
    assert (causes, "line 5" in notes[0]) == ([Cause.LENGTH], True)


def test_joining_a_slow_pipe_within_a_message_is_not_taken_for_hex():
    frame = telegram(f"0-0:96.13.0({'4F' * 1024})", ENERGY)
    assert frames_in(frame[30:] + frame, 16) == [frame]


def test_a_reading_does_not_wait_for_more_input():
    stream = Trickle(b"".join(PLAIN), 1)
    assert next(read_capture(stream)) == PLAIN[0]
    assert stream.source.tell() == len(PLAIN[0])


@pytest.mark.parametrize("form", [bytes, lambda data: data.hex(" ").encode()], ids=["raw", "hex"])
@pytest.mark.parametrize(
    ("data", "words"),
    [
        (SEALED[0][30:], "no frame found in"),
        (b"", "empty"),
    ],
    ids=["noise", "empty"],
)
def test_a_capture_of_no_use_says_why(data, words, form):
    with pytest.raises(CaptureError, match=words):
        next(read_capture(io.BytesIO(form(data))))


def test_an_endless_line_of_digits_after_a_header_is_too_long_and_not_hex():
    (result,) = decode(b"/ABC5\r\n\r\n" + b"A" * 100_000)
    assert "limit of 8,192 bytes" in str(result)


def test_the_limit_is_on_the_restored_frame():
    largest, too_large = (telegram("x" * (MAX_FRAME_BYTES - 23 + extra)) for extra in (0, 1))
    assert len(largest) == MAX_FRAME_BYTES
    for line_end in (b"\r\n", b"\n"):
        saved = (largest + too_large + PLAIN[0]).replace(b"\r\n", line_end)
        assert outcome(saved)[0] == [None, Cause.LENGTH, None]


@pytest.mark.long
@pytest.mark.parametrize(
    ("start", "unit"),
    [(b"", b"/"), (b"", b"\xdb"), (b"", b"00"), (PLAIN[0][:-7], b"1-0:1.8.0(1)\n")],
    ids=["slashes", "DB", "digits", "endless"],
)
def test_a_flood_takes_little_memory_and_one_message(start, unit, monkeypatch):
    # A smaller search budget keeps the test quick.
    monkeypatch.setattr("p1relay.decoding.capture.frames._BURST_BYTES", 0)
    flood = io.BytesIO(start + unit * (1_000_000 // len(unit)))
    tracemalloc.start()
    causes = Counter(result.cause for result in decode(flood))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert causes == {Cause.LENGTH: 1}
    assert peak < 1_000_000
