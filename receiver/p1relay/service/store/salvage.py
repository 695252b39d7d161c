"""Takes from a damaged store every record that is still whole."""

from collections.abc import Iterator
from contextlib import suppress

from p1relay.service.store import btree
from p1relay.service.store.pages import Pages
from p1relay.service.store.records import (
    DamageError,
    Records,
    Row,
    decompressed,
    mark_of,
    marks_in_copies,
)

_READINGS_ROOT = 2  # the first table that is made starts in the second page


def salvage(pages: Pages, written_at: int) -> Records:
    """The rows come in no order and may repeat. They are read as they are asked for, since a
    backlog can be larger than the memory, and the other records are complete only after that.
    """
    records = Records()
    records.rows = _rows(pages, records, written_at)
    return records


def _rows(pages: Pages, others: Records, written_at: int) -> Iterator[Row]:
    # The tree tells waiting readings from stale copies, unless it is of mixed age itself.
    tree = None if pages.is_log_damaged else btree.walk(pages, _READINGS_ROOT)
    for page_number, rowid, columns in btree.cells(pages):
        # Each table has its own pattern of types, so the list of tables is not needed.
        match rowid, columns:
            case int(sequence), (None, str(meter), bytes(blob)):
                is_waiting = tree is None or tree.may_hold(page_number, sequence)
                if is_waiting and decompressed(blob) is not None:
                    yield Row(sequence, meter, blob)
            case int(), (str(meter), int(day), bytes(block)) if decompressed(block) is not None:
                others.history[meter, day] = block
            case int(), (str(meter), str(name), blob) if (value := decompressed(blob)) is not None:
                others.values[meter, name] = value
            case None, (str(meter), str(counter_id), *rest):
                with suppress(DamageError):
                    others.marks[meter, counter_id] = mark_of(rest, written_at)
    others.marks = marks_in_copies(others.values) | others.marks
