"""Access control for the status page. Readings are private: they show when a house is empty."""

import base64
import hashlib
import hmac
import ipaddress
import threading
from urllib.parse import urlsplit

# Nobody on the internet can register a name under these domains. FRITZ!Box routers give home
# devices names under ".fritz.box".
_HOME_DOMAINS = (".localhost", ".local", ".home.arpa", ".internal", ".lan", ".home", ".fritz.box")

_GUESSES = 10
GUESSING_PERIOD_S = 60
_GUESSERS_TRACKED = 256


def is_home_name(host_header: str, listening_on: str) -> bool:
    """Whether the request's Host header is an IP address or a name that no stranger controls.

    This check defeats DNS rebinding. In that attack, a web site points its own domain name at this
    machine, so that the site's scripts can read the status page through a visitor's browser. The
    Host header of such a request still holds the site's domain name.
    """
    try:
        name = (urlsplit(f"//{host_header}").hostname or "").removesuffix(".")
    except ValueError:
        return False
    if "." not in name or name.endswith(_HOME_DOMAINS) or name == listening_on.lower():
        return True
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def is_same_address(peer: str, address: str) -> bool:
    """Compares IP addresses. A dual-stack socket reports IPv4 peers as ::ffff:a.b.c.d."""
    return _unmapped(peer) == _unmapped(address)


def _unmapped(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    address = ipaddress.ip_address(text)
    return getattr(address, "ipv4_mapped", None) or address


class TooManyGuessesError(Exception):
    pass


class PasswordGate:
    """Checks the password of HTTP Basic authentication. Any user name is accepted."""

    def __init__(self, password: str) -> None:
        self._digest = _digest(password.encode())
        self._lock = threading.Lock()
        # Wrong passwords in the current rate-limit period, counted by client address.
        self._guesses: dict[str, int] = {}
        self._period_ends = float("-inf")

    def admits(self, authorization: str, client: str, now: float) -> bool:
        """Whether an Authorization header holds the right password.

        A client that has guessed too often gets TooManyGuessesError even for the right password, so
        that further guesses tell it nothing.
        """
        offered = _basic_password(authorization)
        if offered is None:
            return False
        with self._lock:
            if now >= self._period_ends:
                self._guesses, self._period_ends = {}, now + GUESSING_PERIOD_S
            guesses = self._guesses.get(client, 0)
            if guesses >= _GUESSES or len(self._guesses) >= _GUESSERS_TRACKED:
                raise TooManyGuessesError
            if hmac.compare_digest(_digest(offered), self._digest):
                return True
            self._guesses[client] = guesses + 1
            return False


def _digest(password: bytes) -> bytes:
    """Hashes a password, so that the time taken to compare two does not reveal their lengths."""
    return hashlib.sha256(password).digest()


def _basic_password(authorization: str) -> bytes | None:
    scheme, _, encoded = authorization.partition(" ")
    if scheme.lower() != "basic":
        return None
    try:
        return base64.b64decode(encoded.strip(), validate=True).partition(b":")[2]
    except ValueError:
        return None
