import errno
import http.client
import json
import socket
import time
from contextlib import closing

import pytest

from p1relay.config import StatusConfig
from p1relay.status.server import StatusServer
from tests.receiver.status.test_access import basic

HISTORY = "/page/history?meter=house&value=power&span=day"
PRIVATE = [
    "/",
    "/metrics",
    "/history.csv?meter=house",
    "/usage.csv",
    "/page/now",
    "/page/today?meter=house",
    "/page/usage?meter=house&of=peak&by=year",
    HISTORY,
    "/page/main.js",
]


def fetch(server, path, method="GET", source="127.0.0.1", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", server.port, 30, (source, 0))
    with closing(connection):
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        response.text = response.read().decode()
        return response


def test_every_answer_carries_the_security_headers(scene, serve):
    server = serve(scene)
    for path in [*PRIVATE, "/healthz", "/missing"]:
        response = fetch(server, path)
        assert response.status == (404 if path == "/missing" else 200)
        assert response.headers["Content-Security-Policy"].startswith("default-src 'none';")
        assert "unsafe" not in response.headers["Content-Security-Policy"]
        assert response.headers["X-Content-Type-Options"] == "nosniff"
        assert response.headers["Cache-Control"] == "no-store"


def test_health_fails_only_while_readings_do_not_get_through(scene, serve):
    server = serve(scene)

    def health():
        response = fetch(server, "/healthz")
        return response.status, response.text

    assert health() == (200, "ok\n")
    scene.run(60, margin_db=1)
    assert health() == (200, "ok\n")
    scene.overview.set_problem("broker", "refused")
    assert health() == (503, "failing\n")
    scene.overview.set_problem("broker", None)
    assert health() == (200, "ok\n")
    scene.fall_silent(600)
    assert health() == (503, "failing\n")


def test_a_password_covers_all_but_the_health_check(scene, serve):
    server = serve(scene, "sesame")
    for path in PRIVATE:
        refusal = fetch(server, path)
        assert refusal.status == 401
        assert refusal.headers["WWW-Authenticate"].startswith("Basic ")
        assert fetch(server, path, Authorization=basic("me:wrong")).status == 401
        assert fetch(server, path, Authorization=basic("me:sesame")).status == 200
    assert fetch(server, "/healthz").status == 200


def test_guessing_is_told_to_wait(scene, serve):
    server = serve(scene, "sesame")
    answers = [fetch(server, "/", Authorization=basic(":wrong")) for _ in range(11)]
    assert [answer.status for answer in answers] == [401] * 10 + [429]
    assert answers[-1].headers["Retry-After"] == "60"


@pytest.mark.parametrize("no_password", [None, ""])
def test_a_foreign_name_needs_a_password(scene, serve, no_password):
    server = serve(scene, no_password)
    for path in PRIVATE:
        refusal = fetch(server, path, Host="example.com")
        assert refusal.status == 403
        assert "set a password" in refusal.text
    login = {"Host": "example.com", "Authorization": basic(":sesame")}
    assert fetch(serve(scene, "sesame"), "/", **login).status == 200


def test_wrong_paths_and_queries_are_not_found(scene, serve):
    server = serve(scene)
    wrong = [HISTORY.replace(word, "%ff") for word in ("house", "power", "day")]
    for path in ["/page/../app.py", "/page/", "/page/history", "/%00", *wrong]:
        assert fetch(server, path).status == 404


def test_it_only_reads(scene, serve):
    server = serve(scene)
    assert fetch(server, "/", "POST").status == 405
    head = fetch(server, "/healthz", "HEAD")
    assert (head.status, head.headers["Content-Length"], head.text) == (200, "3", "")


def test_the_wall_clock_plays_no_part(scene, serve, monkeypatch):
    scene.run(600)
    server = serve(scene)
    before = fetch(server, HISTORY).text
    monkeypatch.setattr("time.time", lambda: 86_400.0)
    assert fetch(server, HISTORY).text == before
    assert len(json.loads(before)["runs"]) == 1


def test_stalled_clients_hold_up_neither_others_nor_the_stop(scene, serve):
    server = serve(scene)
    stalled = [socket.create_connection(("127.0.0.1", server.port), timeout=30) for _ in range(8)]
    for client in stalled:
        client.sendall(b"GET / HT")
    assert fetch(server, "/healthz").status == 200
    server.stop()
    for client in stalled:
        with client:
            assert client.recv(1) == b""


def test_a_taken_port_is_refused_at_once_and_a_freed_one_is_not(scene, serve):
    never_started = StatusServer(scene.overview, StatusConfig(port=0))
    with pytest.raises(OSError, match="in use"):
        serve(scene, port=never_started.port)
    never_started.stop()
    assert fetch(serve(scene, port=never_started.port), "/healthz").status == 200


def test_without_file_descriptors_it_waits_and_then_goes_on(scene, serve, monkeypatch):
    server = serve(scene)
    accept, failures = socket.socket.accept, []

    def accept_at_last(listening):
        if len(failures) < 3:
            failures.append(time.monotonic())
            raise OSError(errno.EMFILE, "Too many open files")
        return accept(listening)

    monkeypatch.setattr(socket.socket, "accept", accept_at_last)
    assert fetch(server, "/healthz").status == 200
    assert failures[-1] - failures[0] >= 0.2
