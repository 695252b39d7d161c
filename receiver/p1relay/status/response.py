"""The response that a route returns. The application adds the standard headers later."""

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
    """A query parameter is invalid. The message names the parameter and its allowed values."""


def as_json(document: object) -> Response:
    return Response(json.dumps(document, separators=(",", ":")).encode(), "application/json")
