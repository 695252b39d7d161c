import base64

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p1relay.status.access import PasswordGate, TooManyGuessesError, is_home_name, is_same_address


def basic(credentials):
    return "Basic " + base64.b64encode(credentials.encode()).decode()


@pytest.mark.parametrize(
    "host",
    [
        "127.0.0.1:8080",
        "192.168.1.20",
        "[::1]:8080",
        "[::ffff:192.168.1.20]",
        "localhost:8080",
        "raspberrypi",
        "RaspberryPi.Local.:8080",
        "pi.fritz.box",
        "pi.home.arpa",
        "meter.example.org:8080",
    ],
)
def test_names_of_the_home_network_and_the_configured_one(host):
    assert is_home_name(host, "Meter.example.org")


@pytest.mark.parametrize(
    "host", ["example.com", "localhost.example.com", "127.0.0.1.example.com:80", "x.notlocal", "[x"]
)
def test_names_that_a_stranger_could_hold(host):
    assert not is_home_name(host, "127.0.0.1")


def test_an_ipv4_peer_is_known_on_a_socket_of_both_families():
    assert is_same_address("::ffff:127.0.0.2", "127.0.0.2")
    assert is_same_address("::1", "0:0::1")
    assert not is_same_address("::ffff:127.0.0.1", "127.0.0.2")


@pytest.mark.parametrize("user", ["", "anyone"])
def test_any_user_name_and_any_characters(user):
    assert PasswordGate("grüne:Wiese").admits(basic(f"{user}:grüne:Wiese"), "phone", 0)


@pytest.mark.parametrize(
    "header", ["", "Basic", "Basic é", "Bearer sesame", basic("sesame"), basic("a:sesam")]
)
def test_what_is_not_the_password(header):
    assert not PasswordGate("sesame").admits(header, "phone", 0)


@given(st.text(), st.text())
def test_no_header_raises(authorization, host):
    assert not PasswordGate("sesame").admits(f"Basic {authorization}", "phone", 0)
    assert is_home_name(host, "127.0.0.1") in (True, False)


def test_guessing_shuts_out_that_client_for_a_minute():
    gate = PasswordGate("sesame")
    for _ in range(10):
        assert not gate.admits(basic(":wrong"), "guesser", 0)
    with pytest.raises(TooManyGuessesError):
        gate.admits(basic(":sesame"), "guesser", 59)
    assert gate.admits(basic(":sesame"), "phone", 59)
    assert gate.admits(basic(":sesame"), "guesser", 60)


def test_changing_address_does_not_buy_endless_guesses():
    gate = PasswordGate("sesame")
    for client in range(256):
        gate.admits(basic(":wrong"), str(client), 0)
    with pytest.raises(TooManyGuessesError):
        gate.admits(basic(":wrong"), "another", 0)
