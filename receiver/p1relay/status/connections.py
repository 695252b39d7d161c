"""Keeps slow clients from using up the server's threads and connections.

Waitress, the HTTP server, times out a connection only if it is completely silent between requests.
A client that sends its request very slowly, or never reads the response, would stay connected for
ever.
"""

import socket
import time
from typing import Any
from wsgiref.types import WSGIApplication

from waitress.adjustments import Adjustments
from waitress.channel import HTTPChannel
from waitress.server import TcpWSGIServer
from waitress.task import ThreadedTaskDispatcher

MOST_CONNECTIONS = 100

# These waitress settings are sized for one household's browsers. Request bodies are kept small, so
# that waitress never buffers one in a temporary file on the SD card.
_LIMITS: dict[str, Any] = {
    # This limit should never be reached, as we close idle connections above MOST_CONNECTIONS.
    "connection_limit": 2 * MOST_CONNECTIONS,
    # Allow large headers, since browsers also send the cookies of other services on this host.
    "max_request_header_size": 32 * 1024,
    "max_request_body_size": 1024,
    "outbuf_high_watermark": 128 * 1024,
    "log_socket_errors": False,
}
_PAUSE_WITHOUT_FILES_S = 0.1
_PATIENCE_S = 20
_PATIENCE_IN_A_CROWD_S = 2
# With the default send buffer, the kernel would hold megabytes for each stalled download.
_SEND_BUFFER_BYTES = 64 * 1024


class PageConnection(HTTPChannel):
    def __init__(self, server: Any, sock: socket.socket, *args: Any, **options: Any) -> None:
        self.progress_at = time.monotonic()  # when the client connected, or last read anything
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        super().__init__(server, sock, *args, **options)

    @property
    def is_waited_for(self) -> bool:
        """Whether the server is waiting for the client to send or to read."""
        return bool(self.total_outbufs_len) or not self.requests

    def write_soon(self, data: bytes) -> int:
        if not self.total_outbufs_len:
            # The client had nothing to read until now, so its timeout starts afresh.
            self.progress_at = time.monotonic()
        return super().write_soon(data)

    def send(self, data: bytes, do_close: bool = True) -> int:
        sent = super().send(data, do_close)
        if sent:
            self.progress_at = time.monotonic()
        return sent

    def service(self) -> None:
        if len(self.requests) > 1:
            # Refuse HTTP pipelining by closing after the first response. A client that pipelines
            # requests and never reads the responses would block a worker thread.
            self.requests[0].headers["CONNECTION"] = "close"  # type: ignore[index]
        super().service()


class Listener(TcpWSGIServer):
    channel_class = PageConnection
    active_channels: dict[int, PageConnection]  # type: ignore[assignment]

    def __init__(
        self,
        app: WSGIApplication,
        listening: socket.socket,
        channels: dict[int, Any],
        workers: ThreadedTaskDispatcher,
    ) -> None:
        super().__init__(
            app,
            channels,
            _sock=listening,
            dispatcher=workers,
            adj=Adjustments(sockets=[listening], ident="p1relay", **_LIMITS),
            bind_socket=False,
            sockinfo=(listening.family, listening.type, listening.proto, listening.getsockname()),
        )

    def accept(self) -> Any:
        try:
            return super().accept()
        except OSError:
            # The process is out of file descriptors. The connection stays pending, so without a
            # pause the event loop would spin.
            time.sleep(_PAUSE_WITHOUT_FILES_S)
            return None

    def drop_slow(self, are_downloads_full: bool) -> None:
        """Closes stalled connections, and the idlest ones if too many are open."""
        now, everyone = time.monotonic(), list(self.active_channels.values())
        waited_for = [each for each in everyone if each.is_waited_for]
        surplus = len(everyone) - MOST_CONNECTIONS
        for place, connection in enumerate(sorted(waited_for, key=lambda each: each.progress_at)):
            is_in_the_way = are_downloads_full and connection.requests
            patience_s = _PATIENCE_IN_A_CROWD_S if is_in_the_way else _PATIENCE_S
            if place < surplus or now - connection.progress_at > patience_s:
                connection.handle_close()

    def drop_all(self) -> None:
        for connection in list(self.active_channels.values()):
            connection.handle_close()
