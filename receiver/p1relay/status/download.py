"""Serves the CSV files. Only a few downloads may run at once, as each takes a worker thread."""

import re
import threading
from collections.abc import Callable, Generator, Iterator, Mapping
from datetime import tzinfo
from http import HTTPStatus

from p1relay.history.archive import END_OF_TIME, Archive
from p1relay.history.periods import Unit
from p1relay.history.spreadsheet import csv_chunks
from p1relay.status import query
from p1relay.status.response import BadQueryError, Response
from p1relay.status.usage_csv import Selection, usage_chunks

MOST_DOWNLOADS = 8

_BUSY = Response(
    b"Too many downloads are under way. Try again in a few seconds.\n",
    status=HTTPStatus.SERVICE_UNAVAILABLE,
    headers=(("Retry-After", "5"),),
)


class Downloads:
    """Answers requests for `/history.csv` and `/usage.csv`.

    If a response's body is a generator, the caller must close it. The methods raise BadQueryError
    for invalid parameters, and UnreadableError if the database cannot be read.
    """

    def __init__(self, archives: Mapping[str, Archive]) -> None:
        self._archives = archives
        self._lock = threading.Lock()
        self._running = 0
        # Only one download computes at a time, so that downloads cannot starve the radio and
        # decoding threads of the GIL.
        self._turn = threading.Lock()

    @property
    def are_full(self) -> bool:
        return self._running >= MOST_DOWNLOADS

    def history(self, query_string: str) -> Response:
        asked = query.parameters(query_string, ("meter", "from", "to", "decimal"))
        archive = self._archives[query.choice(asked, "meter", self._archives)]
        chunks = csv_chunks(archive, *_range(asked, archive.zone), _has_decimal_comma(asked))
        return self._file(chunks, f"{archive.meter}-history")

    def usage(self, query_string: str, present: Callable[[Archive], int]) -> Response:
        """`present` gives the current Unix time by the clock that dates a meter's history."""
        asked = query.parameters(query_string, ("meter", "by", "from", "to", "decimal", "of"))
        archives = list(self._archives.values())
        if "meter" in asked:
            archives = [self._archives[query.choice(asked, "meter", self._archives)]]
        unit = Unit(query.choice(asked, "by", list(Unit), default=Unit.DAY))
        kind = query.choice(asked, "of", ("usage", "peak"), default="usage")
        selections = [
            Selection(each, *_range(asked, each.zone), present(each)) for each in archives
        ]
        chunks = usage_chunks(selections, unit, kind == "peak", _has_decimal_comma(asked))
        name = [asked.get("meter", "p1relay"), kind, "by", unit, query.day(asked, "from")]
        return self._file(chunks, "-".join(str(part) for part in name if part))

    def _file(self, chunks: Iterator[bytes], name: str) -> Response:
        body = self._stream(chunks)
        # Start the generator now, while we can still send an HTTP error status. Its first step
        # fails if too many downloads are running or the database is unreadable.
        if next(body, None) is None:
            return _BUSY
        file_name = re.sub(r"[^\w-]", "_", name, flags=re.ASCII)
        disposition = ("Content-Disposition", f'attachment; filename="{file_name}.csv"')
        return Response(body, "text/csv; charset=utf-8", headers=(disposition,))

    def _stream(self, chunks: Iterator[bytes]) -> Generator[bytes, None, None]:
        with self._lock:
            if self.are_full:
                return
            self._running += 1
        try:
            chunk = self._next(chunks)
            yield b""
            while chunk is not None:
                yield chunk
                chunk = self._next(chunks)
        finally:
            with self._lock:
                self._running -= 1

    def _next(self, chunks: Iterator[bytes]) -> bytes | None:
        with self._turn:
            return next(chunks, None)


def _range(asked: Mapping[str, str], zone: tzinfo) -> tuple[int, int]:
    start = query.moment(asked, "from", zone)
    end = query.moment(asked, "to", zone, is_end=True)
    start, end = start or 0, END_OF_TIME if end is None else end
    if start > end or (start == end and asked.get("from") != asked.get("to")):
        raise BadQueryError("`from` must not be later than `to`.")
    return start, end


def _has_decimal_comma(asked: Mapping[str, str]) -> bool:
    return query.choice(asked, "decimal", ("point", "comma"), default="point") == "comma"
