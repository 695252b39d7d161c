from itertools import count

import pytest

from p1relay import Cause, Keys, MeterReader, RejectedError
from p1sim.meter import LUXEMBOURG_AUTH_KEY, encrypt
from tests.receiver.decoding.telegrams import ENERGY, KEY, telegram

PLAIN = telegram(ENERGY)
OTHER_KEY = bytes(range(1, 17))
TITLE = b"TST\x10\x20\x30\x40\x50"
SEALED = encrypt(PLAIN, 77, KEY, system_title=TITLE)
BINARY = b"\x0f\x00\x00\x00\x07\x00\x02\x02\x06\x00\x00\x12\x67\x12\x08\xfc"


def rejection(frame, reader=None, **keys):
    with pytest.raises(RejectedError) as caught:
        (reader or MeterReader(Keys(**keys))).read(frame)
    return caught.value.cause, str(caught.value)


def test_an_encrypted_frame_is_named_by_its_title_if_by_nothing_else():
    reading = MeterReader(Keys(KEY)).read(SEALED)
    assert (reading.telegram, reading.system_title) == (PLAIN, TITLE)
    assert (reading.frame_counter, reading.authenticated) == (77, True)
    assert reading.to_json(received="now") == (
        '{"meter_id": "5453541020304050", "frame_counter": 77, "energy_import_kwh": 4711.080, '
        '"header": "TST5bench", "received": "now"}'
    )


def test_without_an_authentication_key_the_crc_must_vouch():
    assert not MeterReader(Keys(KEY, None)).read(SEALED).authenticated
    damaged = SEALED[:45] + bytes([SEALED[45] ^ 1]) + SEALED[46:]
    assert rejection(damaged, key=KEY, auth_key=None)[0] == Cause.CRC
    unchecked = encrypt(telegram(ENERGY, crc=False), 1, KEY)
    assert rejection(unchecked, key=KEY, auth_key=None)[0] == Cause.CRC
    assert MeterReader(Keys(KEY)).read(unchecked).authenticated


@pytest.mark.parametrize(
    ("frame", "keys", "cause", "words"),
    [
        (SEALED, {}, Cause.NO_KEY, "no key"),
        (SEALED, {"key": OTHER_KEY}, Cause.TAG, "wrong key"),
        (SEALED, {"key": OTHER_KEY, "auth_key": None}, Cause.TAG, "wrong key"),
        (SEALED, {"key": KEY, "auth_key": OTHER_KEY}, Cause.TAG, "wrong authentication key"),
        (SEALED[:-1], {"key": KEY}, Cause.LENGTH, "length"),
        (PLAIN, {"key": KEY}, Cause.TAG, "not encrypted"),
        (encrypt(PLAIN.replace(b"47", b"48"), 1, KEY), {"key": KEY}, Cause.CRC, "bad CRC"),
        (encrypt(BINARY, 1, KEY, OTHER_KEY), {"key": KEY}, Cause.TAG, "wrong authentication key"),
        (encrypt(PLAIN, 1, KEY, OTHER_KEY), {"key": OTHER_KEY, "auth_key": KEY}, Cause.TAG, "swap"),
        (telegram("noise", crc=False), {}, Cause.CRC, "missing"),
        (PLAIN[:-9], {}, Cause.LENGTH, "stops short"),
        (b"", {}, Cause.LENGTH, "stops short"),
        (telegram("x" * 8192), {}, Cause.LENGTH, "8,192"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_rejection_says_its_cause_and_no_key(frame, keys, cause, words):
    found, message = rejection(frame, **keys)
    assert (found, words in message) == (cause, True)
    for key in (KEY, OTHER_KEY, LUXEMBOURG_AUTH_KEY):
        assert key.hex() not in message.lower()


@pytest.mark.parametrize(
    ("frame", "key"), [(telegram("1-3:0.2.8(50)", ENERGY), None), (SEALED, KEY)]
)
def test_no_flipped_bit_changes_a_reading(frame, key):
    reader = MeterReader(Keys(key))
    true = reader.read(frame).fields
    accepted = []
    for bit in range(8 * len(frame)):
        flipped = (int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))
        try:
            accepted.append(reader.read(flipped).fields)
        except RejectedError:
            continue
    # Only the line end after a plain telegram's CRC, and the case of the CRC's letters, may change
    # without a rejection.
    assert len(accepted) <= (0 if key else 20)
    assert all(fields == true for fields in accepted)


@pytest.mark.parametrize("padding", [b"", b" "])
def test_a_crc_without_its_leading_zero(padding):
    frames = (telegram(f"0-0:96.7.21({n})") for n in count())
    frame = next(frame for frame in frames if b"!0" in frame)
    short = frame.replace(b"!0", b"!" + padding)
    assert MeterReader().read(short).fields == MeterReader().read(frame).fields


def test_a_crc_in_lower_case():
    assert MeterReader().read(PLAIN[:-6] + PLAIN[-6:].lower()).fields["header"] == "TST5bench"


@pytest.mark.parametrize("ending", [b"0000", b"7", b"ZZZZ"])
def test_a_bad_crc_rejects_whatever_the_version(ending):
    assert rejection(PLAIN[:-6] + ending + b"\r\n")[0] == Cause.CRC


@pytest.mark.parametrize("version", ["1-3:0.2.8(42)", "1-3:0.2.8(50)", "0-0:96.1.4(50221)"])
def test_a_version_promises_a_crc(version):
    cause, message = rejection(telegram(version, ENERGY, crc=False))
    assert (cause, "missing" in message) == (Cause.CRC, True)


@pytest.mark.parametrize(
    "first", [[ENERGY], ["0-0:96.1.1(01)"], ["1-3:0.2.8(50)", "0-0:96.1.1(01)"]]
)
def test_so_do_the_meters_earlier_telegrams(first):
    reader, without = MeterReader(), telegram(first[-1], crc=False)
    assert reader.read(without).telegram == without
    reader.read(telegram(*first))
    assert "earlier telegrams" in rejection(without, reader)[1]


def test_but_not_another_meters():
    reader = MeterReader()
    reader.read(telegram("1-3:0.2.8(50)", "0-0:96.1.1(01)"))
    assert reader.read(telegram("0-0:96.1.1(02)", crc=False)).fields["meter_id"] == "02"


@pytest.mark.parametrize("placeholder", ["0000", "FFFF"])
def test_a_meter_that_computes_no_crc_is_not_sent_to_its_cable(placeholder):
    frame = PLAIN[:-6] + placeholder.encode() + b"\r\n"
    cause, message = rejection(frame)
    assert (cause, "cable" in message) == (Cause.CRC, False)
    assert f"has {placeholder} in place of its CRC" in message
    reader = MeterReader()
    reader.read(PLAIN)
    assert "bad CRC" in rejection(frame, reader)[1]


def test_a_crc_that_happens_to_be_zero_holds():
    frames = (telegram(ENERGY, f"0-0:96.7.21({n})") for n in count())
    assert MeterReader().read(next(f for f in frames if f.endswith(b"!0000\r\n"))).fields
