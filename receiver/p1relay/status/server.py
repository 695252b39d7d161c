"""Serves the status page with waitress, on threads of its own."""

import logging
import threading
from typing import Any

from waitress import wasyncore
from waitress.task import ThreadedTaskDispatcher

from p1relay.config import StatusConfig
from p1relay.health.overview import Overview
from p1relay.server_socket import listen
from p1relay.status.app import StatusApp
from p1relay.status.connections import Listener
from p1relay.status.download import MOST_DOWNLOADS

_THREADS_FOR_THE_PAGE = 4


class StatusServer:
    def __init__(self, overview: Overview, config: StatusConfig) -> None:
        """Binds the port at once, or raises OSError. With port 0, the system picks a free port."""
        self._app = StatusApp(overview, config)
        self._channels: dict[int, Any] = {}
        self._workers = ThreadedTaskDispatcher()
        listening = listen(config.host, config.port)
        self.port: int = listening.getsockname()[1]
        try:
            self._listener = Listener(self._app, listening, self._channels, self._workers)
        except OSError:
            listening.close()
            raise
        self._is_stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="status", daemon=True)

    def start(self) -> None:
        # Waitress warns whenever a request waits for a thread, which happens on every page load.
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        self._workers.set_thread_count(MOST_DOWNLOADS + _THREADS_FOR_THE_PAGE)
        self._thread.start()

    def stop(self) -> None:
        """Closes every connection and frees the port, even if the server was never started."""
        self._is_stopping.set()
        if self._thread.is_alive():
            self._thread.join()
        self._listener.drop_all()  # This wakes any worker thread that is blocked on a slow client.
        self._workers.shutdown(timeout=1)
        wasyncore.close_all(self._channels)

    def _serve(self) -> None:
        # Waitress's own run() cannot be stopped, so we drive its event loop ourselves.
        while not self._is_stopping.is_set():
            wasyncore.loop(timeout=0.5, use_poll=True, map=self._channels, count=1)
            self._listener.drop_slow(self._app.downloads.are_full)
