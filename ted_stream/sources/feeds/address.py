"""Where a feed is, with which keys, and how to speak of it without giving a secret away."""

import os
import re
from collections.abc import Iterable
from ipaddress import ip_address
from urllib.parse import unquote, urlsplit

from websockets.exceptions import InvalidURI
from websockets.uri import parse_uri

from ted_stream.errors import InputError
from ted_stream.sources.feeds.venue import Venue

_SHORTEST_TOKEN = 8  # shorter parts of a path or query are words such as "stream" or "v2"
_LONGEST_QUOTATION = 300
_FORMERLY = {"MASSIVE_API_KEY": "POLYGON_API_KEY"}


class Origin:
    """Where ticks come from. `shown` and `censor` are for messages; the rest is for the connection alone."""

    keys: tuple[str, ...] = ()

    def __init__(self, shown: str = "", secrets: Iterable[str] = ()) -> None:
        self.shown, self._secrets = shown, sorted({*filter(None, secrets)}, key=len, reverse=True)

    def censor(self, text: object) -> str:
        """Text from the server or a library, which may quote what it was sent."""
        said = str(text)
        for secret in self._secrets:
            word = re.escape(secret) if len(secret) > 3 else rf"(?<!\w){re.escape(secret)}(?!\w)"
            said = re.sub(word, "***", said)
        return said[:_LONGEST_QUOTATION] + "..." * (len(said) > _LONGEST_QUOTATION)


class Address(Origin):
    """A websocket's `url`, and the `keys` that go to it."""

    def __init__(self, venue: type[Venue], url: str | None = None) -> None:
        url = venue.url if url is None else url
        if url is None:
            raise InputError(f"the {venue.name} feed needs --url, such as ws://127.0.0.1:8765")
        try:
            parts = parse_uri(url)
            parts.host.encode("idna")
        except (InvalidURI, ValueError):
            raise InputError("--url must have the form ws://HOST[:PORT][/PATH], or wss://...") from None
        host = f"[{parts.host}]" if ":" in parts.host else parts.host
        self.url, self.shown = url, f"{'wss' if parts.secure else 'ws'}://{host}:{parts.port}"
        self.loopback = is_loopback(parts.host)
        self.keys = tuple(map(_key, venue.key_variables))
        if not self.loopback:
            if not all(self.keys):
                raise InputError(f"{venue.name} needs {' and '.join(venue.key_variables)} in the environment")
            if self.keys and not parts.secure:
                raise InputError(f"will not send keys unencrypted to {self.shown}; use wss://")
        super().__init__(self.shown, (*self.keys, *_secrets_in(url)))


def _key(variable: str) -> str:
    return (os.environ.get(variable) or os.environ.get(_FORMERLY.get(variable, variable), "")).strip()


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower().rstrip(".").rpartition(".")[2] == "localhost"


def _secrets_in(url: str) -> Iterable[str]:
    parts = urlsplit(url)
    values = [pair.partition("=")[2] or pair for pair in parts.query.split("&")]
    tokens = [each for each in (*parts.path.split("/"), *values) if len(each) >= _SHORTEST_TOKEN]
    found = [parts.username or "", parts.password or "", parts.query, *tokens]
    return found + [unquote(each) for each in found]
