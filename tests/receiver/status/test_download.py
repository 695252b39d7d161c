import socket
import time
import tracemalloc
from contextlib import ExitStack
from itertools import repeat

import pytest

from p1relay.status import connections
from p1relay.status.download import MOST_DOWNLOADS, Downloads
from tests.receiver.history.rig import IMPORT, at
from tests.receiver.history.years import fill
from tests.receiver.status.scene import Scene
from tests.receiver.status.test_server import fetch

CSV = "/history.csv?meter=house"
REQUEST = f"GET {CSV} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()


def with_days(days):
    scene = Scene()
    scene.read()
    fill(scene.store, "house", at("2026-03-01T00:00"), repeat({IMPORT: 250}, days * 96))
    return scene


@pytest.fixture(scope="module")
def long_history():
    """Stores more history than a connection's buffers can hold."""
    return with_days(200)


@pytest.fixture
def connect():
    with ExitStack() as stack:

        def client(server, request):
            opened = stack.enter_context(socket.socket())
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
            opened.settimeout(30)
            opened.connect(("127.0.0.1", server.port))
            opened.sendall(request)
            return opened

        yield client


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_all_of_it_as_a_file(serve):
    response = fetch(serve(with_days(3)), CSV)
    lines = response.text.splitlines()
    assert lines[:2] == [f"timestamp,{IMPORT},meter_id", "2026-03-01T00:00:00+01:00,1000.000,"]
    assert len(lines) == 1 + 3 * 96
    assert response.headers["Content-Type"] == "text/csv; charset=utf-8"
    assert response.headers["Content-Disposition"] == 'attachment; filename="house-history.csv"'


@pytest.mark.parametrize(
    ("query", "first", "last"),
    [
        ("from=2026-03-02&to=2026-03-02", "02T00:00", "02T23:45"),
        ("from=2026-03-03&to=", "03T00:00", "03T23:45"),
        ("to=2026-03-01T06:00", "01T00:00", "01T05:45"),
        ("from=2026-03-02T05:00Z&to=2026-03-02T07:00:00%2B01:00", "02T06:00", "02T06:45"),
        ("from=2026-03-02T06:01:00+01:00&to=2026-03-02+07:00", "02T06:15", "02T06:45"),
    ],
)
def test_a_range_in_the_meters_zone(serve, query, first, last):
    lines = fetch(serve(with_days(3)), f"{CSV}&{query}").text.splitlines()
    assert (lines[1][8:16], lines[-1][8:16]) == (first, last)


@pytest.mark.parametrize(
    ("query", "advice"),
    [
        ("", "Give `meter` as one of: house."),
        ("meter=barn", "Give `meter` as one of: house."),
        ("meter=%ff%0d%0a", "Give `meter` as one of: house."),
        ("meter=house&meter=house", "`meter` is given twice"),
        ("meter=house&form=2026-03-01", "no parameter 'form'"),
        ("meter=house&from=yesterday", "`from` is 'yesterday'. Give a date such as"),
        ("meter=house&from=2026-02-30", "`from` is"),
        ("meter=house&from=1772319600", "`from` is"),
        ("meter=house&to=2026-03-01%00", "`to` is"),
        ("meter=house&from=2026-03-02&to=2026-03-01", "must not be later"),
        ("meter=house&decimal=dot", "point, comma"),
    ],
)
def test_a_bad_parameter_is_named(scene, serve, query, advice):
    response = fetch(serve(scene), f"/history.csv?{query}")
    assert response.status == 400
    assert advice in response.text


@pytest.mark.parametrize(
    "query", ["from=0001-01-01&to=9999-12-31", "from=0001-01-01T00:00%2B14:00"]
)
def test_the_ends_of_the_calendar_mean_all_of_it(serve, query):
    assert len(fetch(serve(with_days(1)), f"{CSV}&{query}").text.splitlines()) == 97


def test_an_unreadable_store_is_no_empty_file(scene, serve):
    scene.store.is_readable = False
    server = serve(scene)
    for _ in range(MOST_DOWNLOADS + 1):
        response = fetch(server, CSV)
        assert (response.status, "cannot be read" in response.text) == (503, True)


def test_asking_for_the_head_keeps_no_place(scene, serve):
    server = serve(scene)
    assert {fetch(server, CSV, "HEAD").status for _ in range(MOST_DOWNLOADS + 1)} == {200}


@pytest.mark.long
def test_memory_does_not_grow_with_the_history(long_history):
    body = Downloads(long_history.overview.archives).history("meter=house").body
    tracemalloc.start()
    size = sum(map(len, body))
    _, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert size > 700_000 > 2 * most


def test_stalled_downloads_hold_up_nothing_and_make_way(long_history, serve, connect):
    server = serve(long_history)
    stalled = [connect(server, REQUEST) for _ in range(3 * MOST_DOWNLOADS)]
    assert {client.recv(12) for client in stalled} <= {b"HTTP/1.1 200", b"HTTP/1.1 503"}
    for path in ("/healthz", "/", "/page/today?meter=house"):
        assert fetch(server, path).status == 200
    eventually(lambda: fetch(server, f"{CSV}&to=2026-03-01").status == 200)


def test_pipelined_requests_that_nobody_reads_hold_no_thread(scene, serve, connect, monkeypatch):
    monkeypatch.setattr(connections, "_PATIENCE_S", 3600)
    server = serve(scene)
    for _ in range(2 * MOST_DOWNLOADS):
        connect(server, b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n" * 200).recv(1)
    assert fetch(server, "/healthz").status == 200


def test_a_crowd_of_unfinished_requests_makes_way(scene, serve, connect, monkeypatch):
    monkeypatch.setattr(connections, "_PATIENCE_S", 3600)
    server = serve(scene)
    for _ in range(3 * connections.MOST_CONNECTIONS):
        connect(server, b"GET / HT")
    assert fetch(server, "/healthz").status == 200


def test_a_request_that_trickles_in_is_dropped(scene, serve, connect, monkeypatch):
    monkeypatch.setattr(connections, "_PATIENCE_S", 0.3)
    client = connect(serve(scene), b"GET /")
    with pytest.raises(ConnectionError):
        eventually(lambda: client.sendall(b"a"))
