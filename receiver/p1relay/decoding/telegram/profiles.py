"""Reads the telegram lines that hold a table, such as the log of power failures.

Such a line gives a row count, then the OBIS codes of the columns, and then the cells.
"""

from datetime import tzinfo

from p1relay.decoding.reading.reading import Fields
from p1relay.decoding.telegram.quantities import read_number
from p1relay.decoding.telegram.scalars import read_count
from p1relay.decoding.telegram.times import is_set, read_time, stands_for_time

# A new meter's log of power failures has this duration (68 years in seconds) as a placeholder.
_UNKNOWN_DURATION = 2**31 - 1


def read_failure_log(groups: list[str], zone: tzinfo) -> list[Fields] | None:
    rows = _rows(groups, "96.7.19", 2)
    if rows is None:
        return None
    log: list[Fields] = []
    for end, duration in rows:
        seconds = read_number(duration, "s")
        if seconds is None or seconds < 0:
            return None
        is_known = seconds < _UNKNOWN_DURATION
        log.append({"end": read_time(end, zone), "duration_s": seconds if is_known else None})
    return log


def read_peak_history(groups: list[str], zone: tzinfo) -> list[Fields] | None:
    """Reads the table of monthly peak demands that Belgian meters send.

    Returns None for the differently shaped tables that other meters send under the same OBIS code.
    """
    rows = _rows(groups, "1.6.0", 3)
    if rows is None:
        return None
    history: list[Fields] = []
    for period_end, time, demand in rows:
        watts = read_number(demand, "W")
        if watts is None:
            return None
        history.append(
            {
                "period_end": read_time(period_end, zone),
                "timestamp": read_time(time, zone),
                "demand_w": watts if watts or is_set(time, zone) else None,
            }
        )
    return history


def _rows(groups: list[str], column_code: str, width: int) -> list[list[str]] | None:
    """Splits a line's bracketed values into rows of `width` cells: timestamps, then one value.

    Returns None if the line's row count is wrong, or if no column has the OBIS code `column_code`.
    """
    cells = [group for group in groups if group]
    if not cells:
        return []
    count = read_count(cells[0])
    values = [cell for cell in cells[1:] if f":{column_code}" not in cell]
    if count is None or len(values) != count * width or (count and len(values) == len(cells) - 1):
        return None
    rows = [values[start : start + width] for start in range(0, len(values), width)]
    return rows if all(stands_for_time(cell) for row in rows for cell in row[:-1]) else None
