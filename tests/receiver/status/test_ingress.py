"""A proxy that has checked who the user is, as Home Assistant's Supervisor does."""

import sys

import pytest

from tests.receiver.status.test_access import basic
from tests.receiver.status.test_server import PRIVATE, fetch

PROXY = "127.0.0.2"
CLAIMS = {
    "X-Forwarded-For": PROXY,
    "X-Real-IP": PROXY,
    "Forwarded": f"for={PROXY}",
    "Remote-Addr": PROXY,
    "X-Ingress-Path": "/api/hassio_ingress/token",
    "Host": PROXY,
}

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs a second loopback address")


def ancestors(response):
    policy = response.headers["Content-Security-Policy"]
    return policy.partition("frame-ancestors ")[2].partition(";")[0]


@pytest.mark.parametrize("password", [None, "sesame"])
def test_the_proxy_needs_no_password_under_any_name_and_may_frame_it(scene, serve, password):
    server = serve(scene, password, ingress_address=PROXY)
    for path in PRIVATE:
        response = fetch(server, path, source=PROXY, Host="home.example.com")
        assert (response.status, ancestors(response)) == (200, "'self'")


@pytest.mark.parametrize("headers", [{}, CLAIMS])
def test_others_get_only_the_health_check_whatever_they_claim(scene, serve, headers):
    server = serve(scene, ingress_address=PROXY)
    for path in PRIVATE:
        refusal = fetch(server, path, **headers)
        assert (refusal.status, ancestors(refusal)) == (403, "'none'")
        assert "set a password" in refusal.text
    assert fetch(server, "/healthz", **headers).status == 200


def test_others_get_in_with_the_password_but_not_in_a_frame(scene, serve):
    server = serve(scene, "sesame", ingress_address=PROXY)
    assert fetch(server, "/", **CLAIMS).status == 401
    response = fetch(server, "/", Authorization=basic(":sesame"), **CLAIMS)
    assert (response.status, ancestors(response)) == (200, "'none'")


def test_without_the_setting_no_address_is_special(scene, serve):
    server = serve(scene)
    assert fetch(server, "/", source=PROXY, Host="home.example.com").status == 403
    assert ancestors(fetch(server, "/", source=PROXY)) == "'none'"
