"""Runs the status page's server, once its port can be had."""

from typing import TYPE_CHECKING

from p1relay.config import StatusConfig
from p1relay.service.bind_advice import RETRY_S, cannot_listen
from p1relay.service.reporter import Reporter

if TYPE_CHECKING:
    from p1relay.status.server import StatusServer


class StatusPage:
    def __init__(self, config: StatusConfig, reporter: Reporter) -> None:
        self.url: str | None = None
        self._config = config
        self._reporter = reporter
        self._server: StatusServer | None = None

    def open(self) -> None:
        host, port = self._config.host, self._config.port
        try:
            # The import is late, so that a gateway without a status page does not load the web
            # server.
            from p1relay.status.server import StatusServer

            self._server = StatusServer(self._reporter.overview, self._config)
        except OSError as error:
            message = cannot_listen(host, port, error, "[status] host and port")
            self._reporter.problem("listener", message)
            return
        self._server.start()
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self._server.port}/"
        self._reporter.started("listener", f"the status page is at {self.url}")

    def step(self) -> float:
        if self._server is None:
            self.open()
        return RETRY_S

    def close(self) -> None:
        if self._server:
            self._server.stop()
