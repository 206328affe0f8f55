"""Where the dashboard listens, and whom it answers."""

import hmac
import ipaddress
import re
from collections.abc import Iterator
from http import HTTPStatus
from urllib.parse import parse_qs, urlsplit

from websockets.http11 import Request

from ted_stream.errors import InputError

TOKEN_VARIABLE = "TED_STREAM_DASHBOARD_TOKEN"
_TOKEN = re.compile(r"[A-Za-z0-9._~-]{16,}")
_ADDRESS = re.compile(r"(?:(?:\[(?P<six>[^\]]+)\]|(?P<name>[^:\s]+)):)?(?P<port>[0-9]{1,5})")


class Access:
    """Without a token only loopback is served, under a loopback name: that stops DNS rebinding."""

    def __init__(self, address: int | str, token: str | None) -> None:
        found = _ADDRESS.fullmatch(str(address).strip())
        if found is None or int(found["port"]) > 65535:
            raise InputError(f"--dashboard takes a port such as 8080, or HOST:PORT, not {address!r}")
        self.host, self.port = found["six"] or found["name"] or "127.0.0.1", int(found["port"])
        if token is None and not _is_loopback(self.host):
            raise InputError(
                f"a dashboard on {self.host} is open to other machines, so it needs a token: set {TOKEN_VARIABLE}"
            )
        if token is not None and not _TOKEN.fullmatch(token):
            raise InputError("the dashboard's token must be 16 or more letters, digits or - _ . ~")
        self._token = token

    @property
    def cookie(self) -> str:
        """Keeps a browser signed in, so that the token need not stay in its address bar."""
        return f"{self._cookie_name}={self._token}; HttpOnly; SameSite=Lax; Path=/"

    def signs_in(self, request: Request) -> bool:
        return any(map(self._matches, parse_qs(request.path.partition("?")[2]).get("token", [])))

    def refusal(self, request: Request) -> tuple[HTTPStatus, str] | None:
        hosts, origins = request.headers.get_all("Host"), request.headers.get_all("Origin")
        if len(hosts) != 1 or (self._token is None and not _is_loopback(_hostname(hosts[0]))):
            return HTTPStatus.FORBIDDEN, "Without a token this dashboard answers only to localhost."
        own = [f"{scheme}://{hosts[0].lower()}" for scheme in ("http", "https")]
        if any(origin.lower() not in own for origin in origins):
            return HTTPStatus.FORBIDDEN, "Pages of other sites may not read this dashboard."
        if self._token is not None and not (
            self.signs_in(request) or any(map(self._matches, self._offers(request)))
        ):
            return HTTPStatus.UNAUTHORIZED, "Add ?token=... to the address, or send it as a Bearer token."
        return None

    @property
    def _cookie_name(self) -> str:
        return f"ted_stream_{self.port}"  # a host's ports share their cookies

    def _offers(self, request: Request) -> Iterator[str]:
        for header in request.headers.get_all("Authorization"):
            scheme, _, value = header.partition(" ")
            if scheme.lower() == "bearer":
                yield value.strip()
        for pair in ";".join(request.headers.get_all("Cookie")).split(";"):
            name, _, value = pair.strip().partition("=")
            if name == self._cookie_name:
                yield value

    def _matches(self, offer: str) -> bool:
        return self._token is not None and offer.isascii() and hmac.compare_digest(offer, self._token)


def _hostname(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
