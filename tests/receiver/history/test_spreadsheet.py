import codecs
import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p1relay.history import block
from p1relay.history.archive import END_OF_TIME
from p1relay.history.block import Entry
from p1relay.history.spreadsheet import as_text, csv_chunks
from tests.receiver.history.rig import IMPORT, House, gas


def text_of(house, **options):
    return b"".join(csv_chunks(house.archive, 0, END_OF_TIME, **options))


@pytest.mark.parametrize(
    "text",
    ["=1+1", "+1", "-1", "@A1", " =1", "541440012345678900", "0012", "1E5", "MAR1", "true", "1-2"],
)
def test_what_a_spreadsheet_would_change_is_marked_as_text(text):
    assert as_text(text) == f"'{text}"


@pytest.mark.parametrize("text", ["E0026000012345678", "SAG1030700012345", ""])
def test_other_text_is_left_alone(text):
    assert as_text(text) == text


@given(st.text('=+-@,;"\t\r\n a1'), st.sampled_from(",;\t"))
def test_no_cell_is_a_formula_whichever_separator_is_assumed(text, assumed):
    written = io.StringIO()
    csv.writer(written).writerow(["1.5", as_text(text)])
    [cells] = csv.reader(io.StringIO(written.getvalue()), delimiter=assumed)
    assert not any(cell.strip().startswith(tuple("=+-@")) for cell in cells)


def test_a_register_that_appears_later_has_its_column_from_the_start():
    house = House("2026-03-10T00:45:04")
    house.meter_id = "4530303236"
    house.run(0.25)
    house.run(0.25, lines=lambda: [*gas(house.time, 7.5), *house.register()])
    assert text_of(house) == (
        b"timestamp,energy_import_kwh,gas_m3,meter_id\r\n"
        b"2026-03-10T00:45:00+01:00,1000.000,,'4530303236\r\n"
        b"2026-03-10T01:00:00+01:00,1000.250,7.500,'4530303236\r\n"
    )
    assert text_of(house, has_decimal_comma=True).endswith(
        b';"1000,250";"7,500";"\'4530303236"\r\n'
    )


def test_decimal_commas_keep_their_cells_in_a_program_that_splits_at_commas_too():
    house = House()
    house.run(0.5, lines=lambda: [*gas(house.time, 7.5), *house.register()])
    text = text_of(house, has_decimal_comma=True).decode()
    rows = list(csv.reader(io.StringIO(text.replace(";", ","))))
    assert [len(row) for row in rows] == [4, 4, 4]
    assert rows[-1][1:3] == ["1000,250", "7,500"]


def test_the_hour_that_autumn_repeats_has_its_own_rows():
    house = House("2026-10-25T01:00:04")
    house.run(4, every_s=3600)
    times = [row["timestamp"][11:] for row in house.rows()]
    assert times == ["01:00:00+02:00", "02:00:00+02:00", "02:00:00+01:00", "03:00:00+01:00"]


def test_a_byte_order_mark_only_where_the_text_needs_one():
    house = House()
    assert text_of(house) == b"timestamp,meter_id\r\n"
    house.store.put_history("house", 0, block.encode({IMPORT: [Entry(0, 0, 1, "Zähler")]}))
    assert text_of(house).startswith(codecs.BOM_UTF8 + b"timestamp")
    assert house.rows()[0]["meter_id"] == "Zähler"
