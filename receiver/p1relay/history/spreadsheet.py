"""Exports a meter's history as CSV (RFC 4180), with a row for each quarter hour that has data."""

import codecs
import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Literal

from p1relay.decoding.reading.fields import FIELDS
from p1relay.history.archive import Archive
from p1relay.history.block import Block, EntryRun

# Only registers in these units belong to the electricity meter, which the `meter_id` column names.
_ELECTRICAL = ("kWh", "kvarh")
# A spreadsheet program leaves a cell unchanged if the cell's text matches this pattern. Any other
# text may be converted into a formula, a number, a date or a boolean.
_PLAIN_TEXT = re.compile(
    r"(?!(?:true|false)$|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec))[a-z]",
    re.IGNORECASE | re.ASCII,
)
# This matches where a formula would begin if a spreadsheet split the cell at a comma or semicolon.
_FORMULA_INSIDE = re.compile(r"""(?<=[,;])(?=[\s"]*[=+@-])""")


def as_text(text: str) -> str:
    """Escapes text with apostrophes, so that a spreadsheet neither converts nor evaluates it."""
    printable = "".join(each if each.isprintable() else " " for each in text)
    guarded = _FORMULA_INSIDE.sub("'", printable)
    return guarded if not text or _PLAIN_TEXT.match(guarded) else f"'{guarded}"


def csv_chunks(
    archive: Archive, start: int, end: int, has_decimal_comma: bool = False
) -> Iterator[bytes]:
    """Yields the CSV from `start` up to but excluding `end`, a day at a time.

    The stored days are read twice. The first pass only finds out which columns are needed, and
    yields empty chunks so that the caller can let other work run. Raises UnreadableError.
    """
    names: set[str] = set()
    is_ascii = True
    for _, block in archive.blocks(start, end):
        names.update(block.names)
        is_ascii &= all(run.device.isascii() for run in block.all_runs())
        yield b""
    columns = [name for name in FIELDS if name in names]
    separator = ";" if has_decimal_comma else ","
    # Excel needs a byte order mark to read UTF-8, but the mark confuses scripts. It is therefore
    # left out if the file is plain ASCII.
    yield (b"" if is_ascii else codecs.BOM_UTF8) + csv_lines(
        [["timestamp", *columns, "meter_id"]], separator
    )
    for _, block in archive.blocks(start, end):
        rows = _rows(block, columns, "," if has_decimal_comma else ".")
        yield csv_lines(
            (
                [datetime.fromtimestamp(quarter, archive.zone).isoformat(), *rows[quarter]]
                for quarter in sorted(rows)
                if start <= quarter < end
            ),
            separator,
        )


def _rows(block: Block, columns: Sequence[str], point: str) -> dict[int, list[str]]:
    """Builds one day's CSV rows, keyed by the start of each quarter hour.

    A row holds the value of each register in `columns`, and then the meter's identifier.
    """
    rows: dict[int, list[str]] = defaultdict(lambda: [""] * (len(columns) + 1))
    for place, name in enumerate(columns):
        for run in block.runs(name):
            meter_id = as_text(run.device) if FIELDS[name].unit in _ELECTRICAL else ""
            for quarter, text in zip(run.quarters.numbers(), _numerals(run, point), strict=True):
                row = rows[quarter]
                # A quarter hour can have several values of one register, as when the meter was
                # replaced in it. The row shows the first value.
                row[place], row[-1] = row[place] or text, row[-1] or meter_id
    return rows


def _numerals(run: EntryRun, point: str) -> list[str]:
    """Formats register values with as many decimals as the meter gave. No value is negative."""
    decimals = run.decimals
    texts = [str(digits).zfill(decimals + 1) for digits in run.digits.numbers()]
    return [f"{text[:-decimals]}{point}{text[-decimals:]}" for text in texts] if decimals else texts


def csv_lines(rows: Iterable[Sequence[str]], separator: str) -> bytes:
    # LibreOffice splits at commas and semicolons alike, unless the cell is quoted.
    quoting: Literal[0, 1] = csv.QUOTE_MINIMAL if separator == "," else csv.QUOTE_ALL
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=quoting).writerows(rows)
    return text.getvalue().encode()
