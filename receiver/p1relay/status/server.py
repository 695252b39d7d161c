"""Serves the status page with waitress, on threads of its own."""

import logging
import threading
from typing import Any

from waitress import wasyncore
from waitress.server import create_server

from p1relay.config import StatusConfig
from p1relay.server_socket import listen
from p1relay.status.app import StatusApp
from p1relay.status.overview import Overview

# Sized for a household. No request has a body, so nothing is ever spooled to the SD card.
_LIMITS: dict[str, Any] = {
    "threads": 2,
    "connection_limit": 100,
    "channel_timeout": 20,
    "cleanup_interval": 10,
    "max_request_header_size": 32 * 1024,  # other services on this host share their cookies
    "max_request_body_size": 1024,
    "outbuf_high_watermark": 128 * 1024,
    "log_socket_errors": False,
}


class StatusServer:
    def __init__(self, overview: Overview, config: StatusConfig) -> None:
        """Binds at once, or raises OSError. Port 0 picks a free one."""
        self._app = StatusApp(overview, config)
        self._listener = listen(config.host, config.port)
        self.port: int = self._listener.getsockname()[1]
        self._is_stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="status", daemon=True)

    def start(self) -> None:
        # It warns whenever a request waits for a thread, as some do at each load of the page.
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        self._thread.start()

    def stop(self) -> None:
        """Closes every connection and frees the port, whether started or not."""
        self._is_stopping.set()
        if self._thread.is_alive():
            self._thread.join()
        self._listener.close()

    def _serve(self) -> None:
        # waitress's own run() ends only with the process, so its loop is turned from here.
        channels: dict[int, Any] = {}
        server = create_server(
            self._app, map=channels, sockets=[self._listener], ident="p1relay", **_LIMITS
        )
        try:
            while not self._is_stopping.is_set():
                wasyncore.loop(timeout=0.5, use_poll=True, map=channels, count=1)
        finally:
            server.task_dispatcher.shutdown(timeout=1)
            wasyncore.close_all(channels)
