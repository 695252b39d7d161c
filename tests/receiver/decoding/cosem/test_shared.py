"""Public captures of real meters, where the shared folder is present."""

import json
from decimal import Decimal

from p1relay import Keys, Reading, decode
from p1relay.decoding.transport.keys import parse_auth_key, parse_key
from tests.support.environment import shared


def test_each_capture_gives_its_count_and_values():
    folder = shared("captures/dlms")
    cases = json.loads((folder / "expected.json").read_text(), parse_float=Decimal)
    assert cases.keys() == {path.name for path in folder.glob("*.bin")}
    for name, case in cases.items():
        keys = Keys()
        if "key" in case:
            keys = Keys(parse_key(case["key"]), parse_auth_key(case["auth_key"]))
        readings = [each for each in decode(folder / name, keys) if isinstance(each, Reading)]
        assert len(readings) == case["readings"], name
        assert {reading.advice for reading in readings} == {None}, name
        for reading, expected in (
            (readings[0], case["first"]),
            (readings[-1], case.get("last", {})),
        ):
            found = {**reading.fields, "local_time": reading.fields.get("timestamp", "")[:19]}
            assert {field: found.get(field) for field in expected} == expected, name
