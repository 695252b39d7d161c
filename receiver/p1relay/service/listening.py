"""Starts the status page's server, and builds the message for any server that cannot bind its port.

Such a failure stops nothing else in the gateway. The server reports the failure, and keeps trying.
"""

import errno
from typing import TYPE_CHECKING

from p1relay.config import StatusConfig
from p1relay.config.table import why
from p1relay.service.host.descriptors import OUT_OF_FILES, is_out_of_files
from p1relay.service.reporter import Reporter

if TYPE_CHECKING:
    from p1relay.status.server import StatusServer

# Binding a port is retried at this interval, since the network may not be up yet after a boot.
RETRY_S = 2


def cannot_listen(host: str, port: int, error: OSError, keys: str) -> str:
    """Builds the message for a failure to bind a port. `keys` names the settings to check."""
    if is_out_of_files(error):
        return f"cannot listen on {host} port {port}: {OUT_OF_FILES}"
    reason = {
        errno.EADDRINUSE: "another program has that port",
        errno.EADDRNOTAVAIL: "that is not an address of this machine",
        errno.EACCES: "ports below 1024 need privileges",
    }.get(error.errno or 0, why(error))
    return f"cannot listen on {host} port {port}: {reason}; check {keys}"


class StatusPage:
    """The task that starts the status page's server, and retries until its port is free."""

    def __init__(self, config: StatusConfig, reporter: Reporter) -> None:
        self.url: str | None = None
        self._config = config
        self._reporter = reporter
        self._server: StatusServer | None = None

    def open(self) -> None:
        host, port = self._config.host, self._config.port
        try:
            # Imported here, so that a gateway without a status page never loads the web server.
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
