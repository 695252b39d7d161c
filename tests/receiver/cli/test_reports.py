"""Runs `p1relay decode` on inputs modelled on public bug reports, if the shared folder exists."""

import json
from datetime import datetime

import pytest

from tests.receiver.cli.test_decode import run
from tests.support.environment import shared


@pytest.mark.parametrize("kind", ["more-reports", "later-reports"])
def test_each_report_gives_what_is_expected(kind):
    folder = shared(f"captures/{kind}")
    cases = json.loads((folder / "expected.json").read_text())
    assert cases.keys() == {path.name for path in folder.iterdir()} - {"expected.json"}
    for name, case in cases.items():
        result = run((folder / name).read_bytes(), *case.get("args", []))
        assert case.get("says", "") in result.stderr, name
        assert "does_not_say" not in case or case["does_not_say"] not in result.stderr, name
        if "values" not in case:
            continue
        assert result.exit_code == 0, name
        reading = json.loads(result.stdout.splitlines()[-1])
        for field, value in case["values"].items():
            if field == "timestamp":  # the same moment, in whichever offset
                assert datetime.fromisoformat(reading[field]) == datetime.fromisoformat(value), name
            elif field in reading or field not in case.get("may_be_absent", []):
                assert reading.get(field) == value, (name, field)
        assert case.get("or_says", "") in result.stderr, name
