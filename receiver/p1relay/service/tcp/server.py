"""Serves one meter's telegrams over TCP, as a serial-to-network adapter would."""

import select
import socket
from collections import deque
from contextlib import suppress
from datetime import datetime
from typing import Any

from p1relay.config import TcpConfig, TcpFormat
from p1relay.decoding.reading.reading import Fields, Reading
from p1relay.server_socket import listen
from p1relay.service.listening import RETRY_S, cannot_listen
from p1relay.service.reporter import Reporter
from p1relay.service.tcp.dsmr5 import dsmr5_telegram
from p1relay.service.worker import STEP_S, Wakeup

# The send buffers are small, so that a client that stops reading is soon disconnected, and does not
# receive outdated telegrams later.
_KERNEL_BUFFER_BYTES = 32 * 1024
_MOST_UNSENT_BYTES = 64 * 1024
_MOST_WAITING_TELEGRAMS = 1000
_ACKNOWLEDGED_WITHIN_MS = 120_000  # A client that acknowledges no data for this long is dropped.


class TelegramServer:
    def __init__(self, meter: str, config: TcpConfig, reporter: Reporter) -> None:
        self._meter = meter
        self._config = config
        self._reporter = reporter
        self._wakeup = Wakeup()
        self._waiting: deque[bytes] = deque(maxlen=_MOST_WAITING_TELEGRAMS)
        self._latest = b""
        self._listener: socket.socket | None = None
        self._unsent: dict[socket.socket, bytearray] = {}  # by client

    def send(self, telegram: bytes) -> None:
        """Queues a telegram for all clients. Any thread may call this, and it never blocks."""
        self._waiting.append(telegram)
        self._wakeup.wake()

    def send_reading(self, reading: Reading, latest: Fields, received: datetime) -> None:
        """Queues a reading for all clients, in the configured format.

        Any thread may call this, and it never blocks. `latest` holds the reading's fields, plus the
        recent values of fields that the meter sends only in other frames.
        """
        if self._config.format is TcpFormat.DSMR5:
            self.send(dsmr5_telegram(latest, reading.meter_time or received))
        else:
            self.send(reading.telegram)

    def forget_latest(self) -> None:
        """Stops sending the last telegram to new clients. Call this when the meter goes offline."""
        self.send(b"")

    def open(self) -> bool:
        host, port = self._config.host, self._config.port
        try:
            self._listener = listen(host, port)
        except OSError as error:
            message = cannot_listen(host, port, error, "tcp_host and tcp_port")
            self._reporter.problem("listener", message, self._meter)
            return False
        self._listener.setblocking(False)
        self._reporter.started("listener", f"serving telegrams on {host} port {port}", self._meter)
        return True

    def step(self) -> float:
        if self._listener is None:
            return 0 if self.open() else RETRY_S
        sources: list[Any] = [self._wakeup, self._listener, *self._unsent]
        behind = [client for client, unsent in self._unsent.items() if unsent]
        readable, _, _ = select.select(sources, behind, [], STEP_S)
        self._wakeup.clear()
        while self._waiting:
            self._latest = self._waiting.popleft()
            self._write_to_all(self._latest)
        for client in self._unsent.keys() & readable:
            self._read(client)
        if self._listener in readable:
            self._accept(self._listener)
        self._write_to_all(b"")
        return 0

    def close(self) -> None:
        for client in list(self._unsent):
            self._drop(client)
        if self._listener:
            self._listener.close()
        self._wakeup.close()

    def _accept(self, listener: socket.socket) -> None:
        try:
            client, _ = listener.accept()
        except (BlockingIOError, ConnectionError):
            return  # The client has already disconnected.
        if len(self._unsent) >= self._config.max_clients:
            client.close()
            self._reporter.warn(
                f"turned a TCP client away: there are {len(self._unsent)}; raise tcp_max_clients",
                self._meter,
            )
            return
        client.setblocking(False)
        self._unsent[client] = bytearray(self._latest if self._config.greeting else b"")
        with suppress(OSError, AttributeError):  # TCP_USER_TIMEOUT exists only on Linux.
            client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _KERNEL_BUFFER_BYTES)
            client.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _ACKNOWLEDGED_WITHIN_MS)

    def _read(self, client: socket.socket) -> None:
        """Discards whatever the client sends, and drops the client once it has disconnected."""
        with suppress(OSError):
            if client.recv(4096):
                return
        self._drop(client)

    def _write_to_all(self, data: bytes) -> None:
        for client, unsent in list(self._unsent.items()):
            unsent += data
            try:
                if unsent:
                    del unsent[: client.send(unsent)]
            except BlockingIOError:
                if len(unsent) > _MOST_UNSENT_BYTES:
                    self._reporter.warn(
                        "dropped a TCP client that does not read; check that program", self._meter
                    )
                    self._drop(client)
            except OSError:
                self._drop(client)

    def _drop(self, client: socket.socket) -> None:
        del self._unsent[client]
        client.close()
