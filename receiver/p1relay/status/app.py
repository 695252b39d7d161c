"""The WSGI application, which checks access and routes each request."""

import time
from collections.abc import Iterable
from http import HTTPStatus
from importlib.resources import files
from pathlib import PurePath
from urllib.parse import parse_qsl
from wsgiref.types import StartResponse, WSGIEnvironment

from p1relay.config import StatusConfig
from p1relay.health.diagnosis import is_healthy
from p1relay.health.overview import Overview
from p1relay.history.archive import Archive, UnreadableError
from p1relay.history.periods import Unit
from p1relay.status import access, query, usage_view, view
from p1relay.status.download import Downloads
from p1relay.status.response import BadQueryError, Response, as_json

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors {ancestors}; "
    "require-trusted-types-for 'script'; trusted-types 'none'"
)
_HEADERS = (
    ("X-Content-Type-Options", "nosniff"),
    ("Cross-Origin-Resource-Policy", "same-origin"),
    ("Referrer-Policy", "no-referrer"),
    ("Cache-Control", "no-store"),
)
_MEDIA_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}
_NOT_FOUND = Response(
    b"Not found. There are /, /state.json, /usage.csv, /history.csv, /metrics and /healthz.\n",
    status=HTTPStatus.NOT_FOUND,
)
_READ_ONLY = Response(
    b"Nothing can be changed here. Use GET.\n",
    status=HTTPStatus.METHOD_NOT_ALLOWED,
    headers=(("Allow", "GET, HEAD"),),
)
_FOREIGN_NAME = Response(
    b"Without a password, this page opens only by the gateway's IP address or a name of your home\n"
    b"network, such as raspberrypi.local. For other names, set a password under [status].\n",
    status=HTTPStatus.FORBIDDEN,
)
_INGRESS_ONLY = Response(
    b"This page opens through Home Assistant, or whichever proxy is at [status] ingress_address.\n"
    b"To open it directly too, set a password.\n",
    status=HTTPStatus.FORBIDDEN,
)
_PASSWORD_NEEDED = Response(
    b"Give the password that is set under [status], with any user name.\n",
    status=HTTPStatus.UNAUTHORIZED,
    headers=(("WWW-Authenticate", 'Basic realm="p1relay", charset="UTF-8"'),),
)
_UNREADABLE = Response(
    b"The store on disk cannot be read at present. The status page says why.\n",
    status=HTTPStatus.SERVICE_UNAVAILABLE,
)
_OFFLINE = Response(
    b"The meter is offline, so it has no current state. The status page says why.\n",
    status=HTTPStatus.SERVICE_UNAVAILABLE,
)
_TOO_MANY_GUESSES = Response(
    b"Too many wrong passwords. Try again in a minute.\n",
    status=HTTPStatus.TOO_MANY_REQUESTS,
    headers=(("Retry-After", str(access.GUESSING_PERIOD_S)),),
)


class StatusApp:
    def __init__(self, overview: Overview, config: StatusConfig) -> None:
        self.downloads = Downloads(overview.archives)
        self._overview = overview
        self._config = config
        self._gate = access.PasswordGate(config.password) if config.password else None
        self._files = _static_files()

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        body, media_type, status, headers = self._respond(environ)
        content = [("Content-Type", media_type)]
        if isinstance(body, bytes):
            content.append(("Content-Length", str(len(body))))
        ancestors = "'self'" if self._is_ingress(environ) else "'none'"
        policy = ("Content-Security-Policy", _POLICY.format(ancestors=ancestors))
        start_response(f"{status.value} {status.phrase}", [*content, *headers, policy, *_HEADERS])
        if environ["REQUEST_METHOD"] != "HEAD":
            return [body] if isinstance(body, bytes) else body
        if not isinstance(body, bytes):
            body.close()
        return []

    def _respond(self, environ: WSGIEnvironment) -> Response:
        if environ["REQUEST_METHOD"] not in ("GET", "HEAD"):
            return _READ_ONLY
        path = environ["PATH_INFO"]
        # Anyone may read this route without a password, so it must say only "ok" or "failing".
        if path == "/healthz":
            if is_healthy(self._overview.snapshot()):
                return Response(b"ok\n")
            return Response(b"failing\n", status=HTTPStatus.SERVICE_UNAVAILABLE)
        try:
            return self._refusal(environ) or self._content(path, environ["QUERY_STRING"])
        except BadQueryError as error:
            return Response(f"{error}\n".encode(), status=HTTPStatus.BAD_REQUEST)
        except UnreadableError:
            return _UNREADABLE

    def _is_ingress(self, environ: WSGIEnvironment) -> bool:
        """Whether the request comes from the trusted reverse proxy at `ingress_address`.

        A client cannot forge REMOTE_ADDR. It is the address of the socket's peer, because waitress
        is configured to ignore headers such as X-Forwarded-For.
        """
        proxy = self._config.ingress_address
        return proxy is not None and access.is_same_address(environ["REMOTE_ADDR"], proxy)

    def _refusal(self, environ: WSGIEnvironment) -> Response | None:
        if self._is_ingress(environ):
            return None  # The trusted reverse proxy has already authenticated the user.
        if self._gate is None and self._config.ingress_address:
            return _INGRESS_ONLY
        if self._gate is None:
            is_home = access.is_home_name(environ.get("HTTP_HOST", ""), self._config.host)
            return None if is_home else _FOREIGN_NAME
        # A password already defeats DNS rebinding, so the Host header needs no check: a browser
        # never sends this site's password to the attacker's domain.
        authorization, client = environ.get("HTTP_AUTHORIZATION", ""), environ["REMOTE_ADDR"]
        try:
            is_admitted = self._gate.admits(authorization, client, time.monotonic())
        except access.TooManyGuessesError:
            return _TOO_MANY_GUESSES
        return None if is_admitted else _PASSWORD_NEEDED

    def _content(self, path: str, query_string: str) -> Response:
        if path == "/metrics":
            # Imported on demand to save memory, as most gateways are never scraped by Prometheus.
            from p1relay.status import metrics

            return Response(metrics.exposition(self._overview.snapshot()), metrics.MEDIA_TYPE)
        if path == "/page/now":
            return as_json(view.present(self._overview.snapshot()))
        if path == "/page/history":
            asked = dict(parse_qsl(query_string))
            try:
                runs = self._overview.trace(asked["meter"], asked["value"], asked["span"])
            except KeyError:
                return _NOT_FOUND
            return as_json(view.trace(runs, asked["span"]))
        if path in ("/page/today", "/page/usage"):
            return as_json(self._usage(path, query_string))
        if path == "/history.csv":
            return self.downloads.history(query_string)
        if path == "/usage.csv":
            return self.downloads.usage(query_string, self._present)
        if path == "/state.json":
            return self._state(query_string)
        return self._files.get(path, _NOT_FOUND)

    def _state(self, query_string: str) -> Response:
        meters = {each.name: each for each in self._overview.snapshot().meters}
        meter = meters[query.choice(query.parameters(query_string, ("meter",)), "meter", meters)]
        if not meter.is_online or meter.state_json is None:
            return _OFFLINE
        return Response(meter.state_json.encode(), "application/json")

    def _present(self, archive: Archive) -> int:
        return archive.present(int(time.time()), self._overview.snapshot().now)

    def _usage(self, path: str, query_string: str) -> view.Json:
        asked = query.parameters(query_string, ("meter", "of", "by", "date"))
        archives, snapshot = self._overview.archives, self._overview.snapshot()
        archive = archives[query.choice(asked, "meter", archives)]
        present = self._present(archive)
        if path == "/page/today":
            [reading] = (each.reading for each in snapshot.meters if each.name == archive.meter)
            return usage_view.today(archive, present, reading.fields if reading else {})
        name = query.choice(asked, "of", usage_view.CHARTS)
        unit = Unit(query.choice(asked, "by", list(Unit)))
        return usage_view.chart(archive, present, name, unit, query.day(asked, "date"))


def _static_files() -> dict[str, Response]:
    """Loads the page's static files into memory, keyed by URL path.

    A requested path is then only a dictionary key, and never reaches the file system.
    """
    responses = {
        f"/page/{file.name}": Response(file.read_bytes(), _MEDIA_TYPES[suffix])
        for file in (files("p1relay.status") / "static").iterdir()
        if (suffix := PurePath(file.name).suffix) in _MEDIA_TYPES
    }
    responses["/"] = responses.pop("/page/index.html")
    return responses
