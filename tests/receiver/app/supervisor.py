"""A stand-in for Home Assistant's Supervisor on loopback, with its MQTT service and
ingress proxy.
"""

import json
import threading
from contextlib import closing
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.broker import LOOPBACK

TOKEN = "token-of-this-app"
INGRESS_ADDRESS = "127.0.0.2"
PREFIX = "/api/hassio_ingress/abc123"
_USERS_HOST = "home.example.org"


class Supervisor(ThreadingHTTPServer):
    def __init__(self, app_port):
        super().__init__((LOOPBACK, 0), _Handler)
        self.app_port = app_port
        self.mqtt = None
        self.url = f"http://{LOOPBACK}:{self.server_port}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.path.startswith(PREFIX):
            self._pass_on()
        elif self.path != "/services/mqtt":
            frame = f'<iframe src="{PREFIX}/" width="900" height="1200"></iframe>'
            self._answer(200, frame.encode(), [("Content-Type", "text/html")])
        elif self.headers["Authorization"] != f"Bearer {TOKEN}":
            self._answer(401, b"")
        elif self.server.mqtt is None:
            self._answer(400, b'{"result": "error", "message": "Service not enabled"}')
        else:
            self._answer(200, json.dumps({"result": "ok", "data": self.server.mqtt}).encode())

    def log_message(self, *_):
        pass

    def _pass_on(self):
        app = HTTPConnection(LOOPBACK, self.server.app_port, source_address=(INGRESS_ADDRESS, 0))
        with closing(app):
            headers = {"Host": _USERS_HOST, "X-Ingress-Path": PREFIX}
            app.request("GET", self.path.removeprefix(PREFIX), headers=headers)
            response = app.getresponse()
            kept = [pair for pair in response.getheaders() if pair[0] != "Transfer-Encoding"]
            self._answer(response.status, response.read(), kept)

    def _answer(self, status, body, headers=()):
        self.send_response(status)
        for header in headers:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body)
