"""The network between the gateway and the broker, which can be cut while subscribers stay."""

import select
import socket
import threading
from contextlib import suppress

from tests.support.broker import LOOPBACK


class Line:
    def __init__(self, broker_port):
        self.is_cut = False
        self._broker_port = broker_port
        self._listener = socket.create_server((LOOPBACK, 0))
        self.port = self._listener.getsockname()[1]
        self._other_end = {}
        self._is_closing = False
        self._thread = threading.Thread(target=self._carry)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._is_closing = True
        self._thread.join()
        self._listener.close()

    def _carry(self):
        while not self._is_closing:
            readable, _, _ = select.select([self._listener, *self._other_end], [], [], 0.05)
            for end in readable:
                if end is self._listener:
                    self._connect()
                elif end in self._other_end and not self.is_cut:
                    self._pass_on(end)
            while self._other_end and (self.is_cut or self._is_closing):
                self._hang_up(next(iter(self._other_end)))

    def _connect(self):
        near, _ = self._listener.accept()
        far = socket.create_connection((LOOPBACK, self._broker_port))
        for end in (near, far):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._other_end |= {near: far, far: near}

    def _pass_on(self, end):
        with suppress(OSError):
            if data := end.recv(65536):
                self._other_end[end].sendall(data)
                return
        self._hang_up(end)

    def _hang_up(self, end):
        other = self._other_end.pop(end)
        del self._other_end[other]
        end.close()
        other.close()
