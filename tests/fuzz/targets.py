"""Each target takes any bytes, and raises only if it has found a fault."""

import io
import json
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice
from zoneinfo import ZoneInfo

from p1link import packets
from p1link.framing import MAX_FRAME_BYTES, Fault, Framer
from p1link.mask import unpack_mask
from p1relay import Keys, Kind, MeterReader, Reading, RejectedError, decode, describe
from p1relay.decoding.cosem.models import MODELS
from p1relay.decoding.transport.wrapping import unwrap
from p1relay.link.wire import BASIC_STATUS_SIZE, unpack_status
from p1sim import link_layers, meter
from p1sim.push_meters import PUSH_METERS
from tests.fuzz import link
from tests.receiver.decoding.telegrams import KEY

ZONES = [None, ZoneInfo("Europe/Dublin"), ZoneInfo("Pacific/Apia")]
_MODELS = [None, *MODELS]


def frame_stream(data):
    """However the stream is split, the same frames come out, and none is over the limit."""

    def found(step):
        framer = Framer()
        pieces = [data[start : start + step] for start in range(0, len(data), step)]
        items = [item for piece in pieces for item in framer.feed(piece)] + framer.flush()
        return [(item.kind, item.data) if isinstance(item, Fault) else item for item in items]

    whole = found(len(data) + 1)
    assert whole == found(1 + sum(data[:1]))
    frames = [item for item in whole if isinstance(item, bytes)]
    for frame in frames:
        assert frame in data
        assert len(frame) <= MAX_FRAME_BYTES
    return frames


def parse_telegram(data):
    """Behind a right CRC, which the fuzzer would never guess, no text costs the whole telegram."""
    lines = (b"\r\n" + data[: MAX_FRAME_BYTES - 20]).replace(b"\n!", b"\n?")
    reader = MeterReader(timezone=ZONES[len(data) % len(ZONES)])
    check_reading(reader.read(meter.with_crc(b"/FUZ5\r\n" + lines + b"\r\n!")))


def read_list(data):
    """Behind right link checksums, any bytes give a reading or a refusal, and twice the same."""
    frame = b"".join(link_layers.hdlc(data[: MAX_FRAME_BYTES // 2], size=200))
    reader = MeterReader(
        timezone=ZONES[len(data) % len(ZONES)], model=_MODELS[len(data) % len(_MODELS)]
    )
    with suppress(RejectedError):
        reading = reader.read(frame)
        check_reading(reading)
        assert reader.read(frame).fields.keys() == reading.fields.keys()
        assert reading.telegram == data[: MAX_FRAME_BYTES // 2]


def frame_segments(data):
    """Each line is a segment's payload, after a byte that says how it is wrapped and harmed.

    Whatever the framer hands over, the gateway unwraps, and wraps again as it was.
    """
    stream = b""
    for line in filter(None, data.split(b"\n")):
        how, payload = line[0], line[1:250]
        if how & 1:
            content = b"\x53\xff%c\x01\x67%s" % (how >> 2 & 0x13, payload)
            segment = b"h%c%ch%s%c\x16" % (len(content), len(content), content, sum(content) % 256)
        else:
            segment = link_layers.hdlc_segment(payload, has_more=bool(how & 4))[bool(how & 8) :]
        stream += segment[: -1 - (how >> 4)] if how & 2 else segment
    for frame in frame_stream(stream):
        wrapping = unwrap(frame)
        assert wrapping.wrap(wrapping.message) == frame


def check_reading(reading):
    text = reading.to_json()
    assert text.isascii()
    assert text.isprintable()
    assert list(json.loads(text)) == list(reading.fields)
    assert reading.meter_time is None or reading.meter_time.tzinfo is not None
    for name, value in reading.fields.items():
        assert value >= 0 if describe(name).kind is Kind.REGISTER else value is not None


def open_frame(data):
    for frame in (data, *(meter.encrypt(data, 1, KEY, security=byte) for byte in (0x20, 0x30))):
        for keys in (Keys(), Keys(KEY), Keys(KEY, None), Keys(KEY, KEY)):
            with suppress(RejectedError):
                check_reading(MeterReader(keys).read(frame))


def decode_capture(data):
    for keys in (Keys(), Keys(KEY)):
        results = list(decode(io.BytesIO(data), keys))
        assert results
        for reading in (result for result in results if isinstance(result, Reading)):
            check_reading(reading)


def read_packet(data):
    header = packets.read_header(data)
    assert header is None or header.pack() == data[: packets.HEADER_SIZE]
    assert all(index < 200 for index in packets.unpack_missing(data, 200))
    with suppress(packets.FormatError):
        status = unpack_status(data)
        fields = status.uptime_s, status.reset_cause, status.meter, status.skipped, status.faults
        assert data.startswith(packets.pack_status(*fields, 0)[:BASIC_STATUS_SIZE])
    with suppress(packets.FormatError):
        mask = unpack_mask(data)
        assert len(mask.pick(bytes(mask.frame_length))) == mask.sample_size


_PLAIN = [next(meter.frames(layout)) for layout in ("dsmr5", "smarty", "t210dr")]
_SEALED = b"".join(islice(meter.frames("t210dr", key=KEY), 2))
_OLD = b"/OLD5\r\n\r\n0-1:24.1.0(3)\r\n0-1:24.3.0(270203040000)(00)(60)(1)(x)(m3)\r\n(1.0)\r\n!\r\n"
_HISTORY = (
    b"\n1-0:1.6.0(270514183000S)(04.1*kW)\n1-0:0.9.1(04:05:06)\n1-0:0.9.2(27-08-03)\n"
    b"0-0:98.1.0(1)(1-0:1.6.0)(1-0:1.6.0)(270601000000S)\n(270514183000S)(04.1*kW)\n1.6.0(1*W)"
)
_AUTUMN_HOUR = datetime(2027, 10, 31, 0, 0, 10, tzinfo=UTC)  # all lists, at a time in doubt
_LISTS = [next(meter.telegrams(layout, start=_AUTUMN_HOUR)) for layout in PUSH_METERS]
_PUSHES = [
    b"".join(islice(meter.frames(layout, key=key), 2))
    for layout, key in (("netznoe", KEY), ("e450", KEY), ("am550", None), ("kaifa", None))
]
_PAYLOADS = [
    b"\4\xe6\xe7\0\x0fab\n\4cd\n\0ef\n\x08\xe6\xe7\0\xe0\x40\0\1\0\0\2\x0fa\n\0\xe0\xc0\0\2\0\0\1b",
    b"\1\xdb\x08SIMg0001\x20\x20\n\x45"
    + bytes(40)
    + b"\n\x43\x0fabcdefghijkl\n\x41\x0fabcdefghijkl",
]
_SAVED = [
    _PLAIN[2].replace(b"\r", b"").decode().encode("utf-16"),
    b"Title\n" + _SEALED.hex(" ").encode(),
    b"00000000: 2f4f 4c44  /OLD\n" + _OLD[4:].hex().encode(),
    _PUSHES[3].hex(" ").encode(),
]

# A name: the target, and the inputs that it starts from.
TARGETS = {
    "framer": (frame_stream, [_PLAIN[2] + _OLD, _SEALED, _OLD[:9] + _PLAIN[1] * 7, *_PUSHES]),
    "segments": (frame_segments, _PAYLOADS),
    "list": (read_list, _LISTS),
    "parser": (parse_telegram, [*_PLAIN, _OLD, _HISTORY]),
    "frame": (open_frame, [_PLAIN[2], _OLD, _SEALED[: len(_SEALED) // 2], *_LISTS[:3]]),
    "capture": (decode_capture, [_PLAIN[2] + _OLD, _SEALED, *_SAVED, _PUSHES[2]]),
    "packet": (read_packet, [b"\x02\x00\x0a\x0e\x17\x21" * 3]),
    "link": (link.converse, [link.quiet_conversation(setup) for setup in range(4)]),
}
