"""Serves `/history.csv`. Only a few downloads may run at once, as each takes a worker thread."""

import re
import threading
from collections.abc import Generator, Iterator, Mapping
from http import HTTPStatus

from p1relay.history.archive import END_OF_TIME, Archive
from p1relay.history.spreadsheet import csv_chunks
from p1relay.status import query
from p1relay.status.response import BadQueryError, Response

MOST_DOWNLOADS = 8

_BUSY = Response(
    b"Too many downloads are under way. Try again in a few seconds.\n",
    status=HTTPStatus.SERVICE_UNAVAILABLE,
    headers=(("Retry-After", "5"),),
)


class Downloads:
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

    def respond(self, query_string: str) -> Response:
        """Answers a request for the CSV file.

        If the response's body is a generator, the caller must close it. Raises BadQueryError for
        invalid parameters, and UnreadableError if the database cannot be read.
        """
        asked = query.parameters(query_string, ("meter", "from", "to", "decimal"))
        archive = self._archives[query.choice(asked, "meter", self._archives)]
        start = query.moment(asked, "from", archive.zone)
        end = query.moment(asked, "to", archive.zone, is_end=True)
        start, end = start or 0, END_OF_TIME if end is None else end
        if start > end or (start == end and asked.get("from") != asked.get("to")):
            raise BadQueryError("`from` must not be later than `to`.")
        point = query.choice({"decimal": "point", **asked}, "decimal", ("point", "comma"))
        body = self._stream(csv_chunks(archive, start, end, has_decimal_comma=point == "comma"))
        # Start the generator now, while we can still send an HTTP error status. Its first step
        # fails if too many downloads are running or the database is unreadable.
        if next(body, None) is None:
            return _BUSY
        file_name = re.sub(r"[^\w-]", "_", archive.meter, flags=re.ASCII)
        disposition = ("Content-Disposition", f'attachment; filename="{file_name}-history.csv"')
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
