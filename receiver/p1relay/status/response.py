"""An HTTP response, without the headers that `app` adds to every response."""

import json
from collections.abc import Generator
from http import HTTPStatus
from typing import NamedTuple


class Response(NamedTuple):
    body: bytes | Generator[bytes, None, None]
    media_type: str = "text/plain; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK
    headers: tuple[tuple[str, str], ...] = ()


class BadQueryError(Exception):
    """A query parameter is wrong. The message names the parameter and the values that it takes."""


def as_json(document: object) -> Response:
    return Response(json.dumps(document, separators=(",", ":")).encode(), "application/json")
