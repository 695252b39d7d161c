"""Asks Home Assistant's Supervisor for the broker's address and login."""

import json
from http import HTTPStatus
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

_TIMEOUT_S = 10


class NoBrokerError(Exception):
    """Home Assistant did not supply an MQTT broker's address. A later attempt may succeed."""


def mqtt_table(url: str, token: str) -> dict[str, Any]:
    """Asks Home Assistant's Supervisor API at `url` for the MQTT broker's address and login.

    The result has the same keys as the configuration file's [mqtt] table. Raises NoBrokerError.
    """
    request = Request(f"{url}/services/mqtt", headers={"Authorization": f"Bearer {token}"})
    try:
        # Ignore any configured HTTP proxy, so that the access token is not sent to the proxy.
        with build_opener(ProxyHandler({})).open(request, timeout=_TIMEOUT_S) as response:
            service = json.load(response)["data"]
        login = {key: service[key] for key in ("username", "password") if service.get(key)}
        return {
            "host": service["host"],
            "port": service["port"],
            "tls": bool(service.get("ssl")),
            **login,
        }
    except HTTPError as error:
        error.close()
        if error.code == HTTPStatus.BAD_REQUEST:
            raise NoBrokerError(
                "Home Assistant has no MQTT broker yet; install and start the Mosquitto broker app"
            ) from None
        raise NoBrokerError(
            f"the Supervisor refuses to name the broker (HTTP {error.code}); reinstall this app"
        ) from None
    except (OSError, HTTPException, ValueError, LookupError, TypeError, AttributeError) as error:
        raise NoBrokerError(
            f"the Supervisor gives no usable answer ({error}); if this goes on, restart this app"
        ) from None
