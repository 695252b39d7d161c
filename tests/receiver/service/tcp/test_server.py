import socket
from contextlib import contextmanager
from decimal import Decimal
from itertools import islice

import pytest
from dsmr_parser import telegram_specifications
from dsmr_parser.clients import SocketReader

from p1sim.meter import telegrams
from tests.receiver.service.rig import (
    AVAILABILITY,
    NODE_METER,
    READINGS,
    deliver,
    problems,
    running,
    smarty_frames,
)
from tests.support.broker import LOOPBACK, PATIENCE_S, free_port, wait_until


@pytest.fixture
def tcp_port():
    return free_port()


@pytest.fixture
def service(tmp_path, port, tcp_port, clock):
    meters = f"{NODE_METER}tcp_port = {tcp_port}\ntcp_max_clients = 2"
    with running(tmp_path, port, meters, clock=clock) as service:
        yield service


@contextmanager
def client(tcp_port):
    with (
        socket.create_connection((LOOPBACK, tcp_port), PATIENCE_S) as connection,
        connection.makefile("rwb") as stream,
    ):
        yield stream


def receives(stream, expected):
    return stream.read(len(expected)) == expected


def test_the_latest_telegram_at_once_and_then_each_exactly(subscriber, service, tcp_port):
    frames, plain = smarty_frames(4), list(islice(telegrams("smarty"), 4))
    deliver(service, *frames[:2])
    subscriber.wait_for_last(AVAILABILITY, "online")
    wait_until(lambda: service.overview.snapshot().meters[0].reading_count == 2)
    with client(tcp_port) as first, client(tcp_port) as second:
        first.write(b"whatever a client says\r\n")
        first.flush()
        assert receives(first, plain[1])
        assert receives(second, plain[1])
        deliver(service, frames[2], frames[2], frames[3][:-1], frames[3])
        assert receives(first, plain[2] + plain[3])
        assert receives(second, plain[2] + plain[3])


def test_dsmr_parser_reads_the_stream(service, tcp_port):
    deliver(service, *smarty_frames(1))
    reader = SocketReader(LOOPBACK, tcp_port, telegram_specifications.LUXEMBOURG_SMARTY)
    parsed = next(reader.read_as_object())
    assert parsed.ELECTRICITY_IMPORTED_TOTAL.value == Decimal("13351.177")


@pytest.mark.long
def test_a_client_that_never_reads_is_dropped_and_stalls_nobody(subscriber, service, tcp_port, log):
    frames = smarty_frames(600)
    with socket.socket() as deaf, client(tcp_port) as eager:
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        deaf.connect((LOOPBACK, tcp_port))
        for frame, plain in zip(frames, telegrams("smarty"), strict=False):
            deliver(service, frame)
            assert receives(eager, plain)
        subscriber.wait_for(READINGS, 600)
    assert "house: dropped a TCP client that does not read; check that program" in log.messages


def test_the_limit_counts_only_clients_that_are_still_there(service, tcp_port, log):
    deliver(service, *smarty_frames(1))

    def is_served():
        with client(tcp_port) as stream:
            return stream.read(1) == b"/"

    with client(tcp_port), client(tcp_port):
        assert not is_served()
    wait_until(is_served)
    assert "raise tcp_max_clients" in log.text


def test_a_stale_telegram_does_not_pass_as_live(subscriber, service, tcp_port, clock, log):
    frames, plain = smarty_frames(2), list(islice(telegrams("smarty"), 2))
    deliver(service, frames[0])
    subscriber.wait_for_last(AVAILABILITY, "online")
    clock.now += 3600
    subscriber.wait_for_last(AVAILABILITY, "offline")
    with client(tcp_port) as stream:
        deliver(service, frames[1])
        assert receives(stream, plain[1])


@pytest.mark.parametrize(
    "setting", [NODE_METER + "tcp_port = %d", NODE_METER + "[status]\nport = %d"]
)
def test_a_port_in_use_is_named_and_stops_nothing(tmp_path, port, subscriber, setting):
    with (
        socket.create_server((LOOPBACK, 0)) as other,
        running(tmp_path, port, setting % other.getsockname()[1]) as service,
    ):
        deliver(service, *smarty_frames(1))
        subscriber.wait_for(READINGS)
        assert "another program has that port" in problems(service.overview)["listener"]
        other.close()
        wait_until(lambda: not problems(service.overview))
