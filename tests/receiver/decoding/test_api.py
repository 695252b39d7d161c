import io
import re
import subprocess
import sys

import pytest

import p1relay
from p1relay.decoding.reading.fields import FIELDS, ROWS
from p1sim.meter import encrypt
from tests.receiver.decoding.telegrams import ENERGY, KEY, telegram
from tests.support.environment import ROOT


def test_the_package_loads_nothing_until_it_is_used():
    script = "import p1relay, sys; print([name for name in sys.modules if 'p1' in name])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "['p1relay']\n"


def test_the_public_names_and_no_others():
    assert [getattr(p1relay, name).__name__ for name in p1relay.__all__] == p1relay.__all__
    assert not hasattr(p1relay, "parse")


def test_a_capture_is_bytes_a_path_or_a_file(tmp_path):
    frame, path = telegram(ENERGY), tmp_path / "capture"
    path.write_bytes(frame)
    for capture in (frame, path, io.BytesIO(frame)):
        assert [reading.telegram for reading in p1relay.decode(capture)] == [frame]
    with pytest.raises(TypeError, match="Path"):
        next(p1relay.decode(str(path)))


def test_the_manuals_example_runs(tmp_path, monkeypatch, capsys):
    (example,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/integrate/decoding.md").read_text(), re.S
    )
    frame = encrypt(telegram("0-0:1.0.0(270203040506W)", ENERGY), 1, KEY)
    (tmp_path / "capture.bin").write_bytes(frame)
    monkeypatch.chdir(tmp_path)
    exec(example, {})
    assert capsys.readouterr().out == "2027-02-03 04:05:06+01:00 4711.080\n"


def test_a_field_is_described():
    assert p1relay.describe("energy_export_t3_kwh") == (
        "energy_export_t3_kwh",
        "Energy export, tariff 3",
        "kWh",
        p1relay.Kind.REGISTER,
    )
    assert p1relay.describe("energy") is None


def test_names_are_unique_and_end_in_their_unit():
    assert len(FIELDS) == sum(len(row.members()) for row in ROWS)
    for info in FIELDS.values():
        assert info.unit is None or info.name.endswith("_" + info.unit.lower())


def documented(row):
    codes = [f"`{code}`" for code in row.codes.split()]
    shown = " ".join(codes if len(codes) <= 4 else [codes[0], "to", codes[-1]])
    cells = [f"`{row.name.format('N')}`", row.kind, shown]
    return "| " + " | ".join(cells) + " |"


def test_the_manual_lists_exactly_the_tables_fields():
    page = (ROOT / "docs/integrate/fields.md").read_text()
    table = page.partition("## All fields")[2].partition("\n## ")[0]
    assert re.findall(r"^\| `.*", table, re.M) == [documented(row) for row in ROWS]
