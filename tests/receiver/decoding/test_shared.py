"""Reads real meters' telegrams from the shared folder, and compares them with dsmr-parser."""

import json
from decimal import Decimal

import pytest
from dsmr_parser import telegram_specifications as dialects
from dsmr_parser.parsers import TelegramParser

from p1relay import Cause, Keys, Reading, decode, parse_key
from p1relay.decoding.reading.fields import ROWS
from p1relay.decoding.telegram.codes import identify
from p1sim import meter
from tests.support.environment import shared

# For each file: dsmr-parser's dialect, and the telegram's energy import, net power and gas.
TELEGRAMS = {
    "at_t210dr_a": ("SAGEMCOM_T210_D_R", "6545.766", 286, None),
    "be_fluvius_v171": ("BELGIUM_FLUVIUS", "15.792", 0, "112.384"),
    "be_fluvius_v171_alt": ("BELGIUM_FLUVIUS", "571.562", 338, "92.287"),
    "de_easymeter_q3da": ("Q3D", "32549.5061662", "1688.21", None),
    "de_easymeter_q3db": ("Q3D", "52185.7825309", "2124.86", None),
    "fi_aidon_7534": ("SWEDEN", "6405.403", 2655, None),
    "hu_eon_sagemcom": ("EON_HUNGARY", "173.640", -2601, None),
    "ie_iskra": ("ISKRA_IE", "20.363", -100, None),
    "lu_smarty_2026_gas": ("LUXEMBOURG_SMARTY", "273.764", -897, "14239.771"),
    "lu_smarty_spec": ("LUXEMBOURG_SMARTY", "25.653", 5, "0.006"),
    "nl_dsmr22_iskra_mt382": ("V2_2", "2.002", 1010, "1.001"),
    "nl_dsmr2_iskra_1003": ("V2_2", "36123.160", 890, "13368.864"),
    "nl_dsmr3_spec": ("V3", "24691.356", 1190, "1.001"),
    "nl_dsmr42_kaifa_a": ("V4", "3016.829", 2027, "981.443"),
    "nl_dsmr42_kaifa_c": ("V4", "4000.745", 105, "2000.671"),
    "nl_dsmr5_iskra_mt382": ("V5", "6.825", 244, "0.107"),
    "nl_dsmr5_iskra_two_mbus": ("V5", "2375.582", 111, "246.138"),
    "nl_dsmr5_sagemcom_cx2000": ("V5", "98.508", 4, None),
    "nl_dsmr5_sagemcom_xs210": ("V5", "51.775", 335, "16.713"),
    "nl_warmtelink_heat": ("V5", None, None, None),
    "se_ellevio": ("SWEDEN", "1605.055", 6000, None),
    "xx_nordic_kamstrup": ("SWEDEN", "60995.424", 2202, None),
    "xx_nordic_landis_e360": ("SWEDEN", "896.020", -20, None),
}
# Power factors above 4, and a billing history whose columns the telegram does not name.
UNKNOWN = {
    "hu_eon_sagemcom": {"1-0:13.7.0", "1-0:33.7.0", "1-0:53.7.0", "1-0:73.7.0", "0-0:98.1.0"}
}
# These keep standard time all year, as their W says. dsmr-parser takes it for summer time.
OTHER_OFFSET = {"se_ellevio", "xx_nordic_kamstrup"}
SCALES = {"kW": 1000, "kvar": 1000, "kVAr": 1000, "kVA": 1000, "Wh": "0.001", "varh": "0.001"}


def only_reading(path, keys=None):
    (reading,) = decode(path, keys)
    assert isinstance(reading, Reading), reading
    return reading


def compare_with_peer(reading, dialect, has_other_offset=False):
    """Line by line, so that each value is matched by its code and not by a table of names."""
    specification = {**getattr(dialects, dialect), "general_global_cipher": False}
    peer = TelegramParser(specification, apply_checksum_validation=False)
    ours, compared = reading.fields, 0
    # DSMR 2.2 and 3 put the gas value on a line of its own.
    for line in reading.telegram.decode().replace("\r\n(", "(").splitlines(keepends=True):
        code = identify(line.partition("(")[0])
        names = [f.name for row in ROWS for c, f in row.members() if c == code.standard]
        for _, theirs in peer.parse(line):
            value = getattr(theirs, "value", None)
            if names == ["message_code"]:
                continue  # dsmr-parser misreads the hex as a number
            if names == ["timestamp"]:
                assert value.utctimetuple() == reading.meter_time.utctimetuple() or has_other_offset
            elif code.channel and isinstance(value, Decimal):
                (device,) = (d for d in ours["mbus"] if d["channel"] == code.channel)
                # dsmr-parser reads a channel without a device as zero.
                assert device["value"] == (value if theirs.unit else None)
            elif (
                isinstance(value, Decimal | int)
                and names
                and code.standard not in ours.get("unknown", ())
            ):
                name = next(name for name in names if name in ours)
                assert ours[name] == value * Decimal(SCALES.get(theirs.unit, 1)), line
            else:
                continue
            compared += 1
    return compared


@pytest.mark.parametrize("name", TELEGRAMS)
def test_real_telegrams(name):
    dialect, *expected = TELEGRAMS[name]
    reading = only_reading(shared(f"captures/telegrams/{name}.txt"))
    found = [reading.fields.get(field) for field in ("energy_import_kwh", "power_w", "gas_m3")]
    assert list(map(str, found)) == list(map(str, expected))
    assert set(reading.fields.get("unknown", ())) == UNKNOWN.get(name, set())
    assert compare_with_peer(reading, dialect, name in OTHER_OFFSET)


@pytest.mark.parametrize(
    ("layout", "dialect"),
    [("dsmr5", "V5"), ("smarty", "LUXEMBOURG_SMARTY"), ("t210dr", "SAGEMCOM_T210_D_R")],
)
def test_the_modelled_meters_agree_with_the_peer_too(layout, dialect):
    reading = only_reading(next(meter.telegrams(layout)))
    assert "unknown" not in reading.fields
    assert compare_with_peer(reading, dialect) >= 15


def test_all_meters_in_one_capture():
    files = sorted(shared("captures/telegrams").iterdir(), reverse=True)
    results = list(decode(b"".join(path.read_bytes() for path in files)))
    assert [type(result) for result in results] == [Reading] * len(files)


@pytest.mark.parametrize("kind", ["quirks", "reports"])
def test_oddities(kind):
    folder = shared(f"captures/{kind}")
    expectations = json.loads((folder / "expected.json").read_text(), parse_float=Decimal)
    for name, expected in expectations.items():
        fields = only_reading(folder / name).fields
        assert {field: fields.get(field) for field in expected} == expected, name


def test_a_long_capture_that_starts_in_mid_telegram():
    notes = []
    times = [
        r.meter_time for r in decode(shared("captures/nl_iskra_am550_566s.txt"), note=notes.append)
    ]
    assert (len(times), len(notes)) == (566, 1)
    assert times == sorted(times)


def test_encrypted_frames():
    folder = shared("captures/frames")
    keys = {
        name: Keys(parse_key(pair["key"]), parse_key(pair["auth_key"]))
        for name, pair in json.loads((folder / "keys.json").read_text()).items()
    }
    smarty = only_reading(folder / "lu_smarty.bin", keys["lu_smarty.bin"]).fields
    assert (smarty["energy_import_kwh"], smarty["reactive_power_export_var"]) == (
        Decimal("6.695"),
        7,
    )
    styrian = only_reading(folder / "at_t210dr_reencrypted.bin", keys["at_t210dr_reencrypted.bin"])
    assert styrian.fields["meter_id"] == styrian.system_title.hex().upper()
    both = keys["binary_payload.bin"]
    for binary_keys, cause in ((both, Cause.UNSUPPORTED), (Keys(both.key), Cause.TAG)):
        assert [r.cause for r in decode(folder / "binary_payload.bin", binary_keys)] == [cause]
    assert [r.cause for r in decode(folder / "at_t210dr_no_key.bin")] == [Cause.NO_KEY]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("cz_bare_list.bin", "Czech"),
        ("header_then_ciphertext.bin", "Stoen"),
        ("no_end_mark.txt", "no end mark"),
    ],
)
def test_unsupported_meters_are_named(name, words):
    (result,) = decode(shared(f"captures/unsupported/{name}"))
    assert (result.cause, words in str(result)) == (Cause.UNSUPPORTED, True)
