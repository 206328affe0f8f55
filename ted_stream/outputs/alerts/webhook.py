"""Posting alerts from a thread of their own. The address is a secret: no message or file holds it."""

import http.client
import threading
import urllib.error
import urllib.request
from base64 import b64encode
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import orjson

from ted_stream.errors import InputError
from ted_stream.outputs.alerts.alert import Alert
from ted_stream.storage.files import atomic
from ted_stream.version import __version__

MOST_WAITING = 1000
TIMEOUT_SECONDS = 10.0
FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 1.0, 300.0
CLOSING_SECONDS = 5.0
_CHAT_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


class AlertQueue:
    """Alerts go in order, each retried until it is taken or refused.

    With an `outbox` file, those still waiting survive a restart and those sent are not sent again.
    """

    def __init__(self, receiver: str, warn: Callable[[str], object], outbox: Path | None) -> None:
        self._receiver, self._warn, self._outbox = receiver, warn, outbox
        self.counts = {"sent": 0, "failed attempts": 0, "dropped": 0}
        self._waiting: deque[dict[str, Any]] = deque()
        self._taken: deque[str] = deque(maxlen=2 * MOST_WAITING)
        self._changed = threading.Condition()
        self._closing = self._closed = self._failing = False
        self._thread = threading.Thread(target=self._deliver, name="webhook", daemon=True)

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def open(self) -> None:
        if self._outbox is not None and self._outbox.exists():
            try:
                saved = orjson.loads(self._outbox.read_bytes())
                self._waiting.extend(map(dict, saved["waiting"]))
                self._taken.extend(saved["taken"])
            except (ValueError, KeyError, TypeError):
                self._warn(
                    f"{self._outbox} is damaged; alerts that were waiting for {self._receiver} are lost"
                )
        self._thread.start()

    def send(self, alerts: list[Alert]) -> None:
        with self._changed:
            for alert in alerts:
                if (name := alert.id) not in self._taken:
                    self._taken.append(name)
                    self._waiting.append(self._body(alert))
            while len(self._waiting) > MOST_WAITING:
                self._waiting.popleft()
                self.counts["dropped"] += 1
            self._save()
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify()
        # Without an outbox what is left is lost, so wait for as long as the receiver keeps taking alerts.
        while self._thread.is_alive():
            before = self.waiting
            self._thread.join(CLOSING_SECONDS)
            if self._outbox is not None or self.waiting == before:
                break
        with self._changed:
            self._closed = True
        if self._waiting:
            fate = "the next run will send them" if self._outbox else "they are lost"
            self._warn(f"{len(self._waiting):,} alerts did not reach {self._receiver}; {fate}")
        if self.counts["dropped"]:
            self._warn(
                f"{self.counts['dropped']:,} alerts were refused by {self._receiver}, or found its queue full"
            )

    def _deliver(self) -> None:
        pause = FIRST_RETRY_SECONDS
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closing)
                if self._closed or not self._waiting:
                    return
                body, last_try = self._waiting[0], self._closing
            fault, retry = self._post(body)
            with self._changed:
                if self._closed:
                    return
                self._account(body, fault, retry)
                if retry and last_try:
                    return
                if retry:
                    self._changed.wait_for(lambda: self._closing, pause)
            pause = min(2 * pause, LONGEST_RETRY_SECONDS) if retry else FIRST_RETRY_SECONDS

    def _account(self, body: dict[str, Any], fault: str | None, retry: bool) -> None:
        if fault and not self._failing:
            self._warn(
                f"{self._receiver} failed ({fault}); {'retrying' if retry else 'the alert is dropped'}"
            )
        self._failing = fault is not None
        self.counts["failed attempts" if retry else "dropped" if fault else "sent"] += 1
        if not retry and self._waiting and self._waiting[0] is body:
            self._waiting.popleft()
            self._save()

    def _body(self, alert: Alert) -> dict[str, Any]:
        raise NotImplementedError

    def _post(self, body: dict[str, Any]) -> tuple[str | None, bool]:
        """What went wrong, in words that cannot hold the address, and whether to try again."""
        raise NotImplementedError

    def _save(self) -> None:
        if self._outbox is not None:
            try:
                with atomic(self._outbox) as file:
                    file.write(orjson.dumps({"waiting": list(self._waiting), "taken": list(self._taken)}))
            except OSError as error:
                self._warn(f"cannot write {self._outbox}: {error.strerror}")


class Webhook(AlertQueue):
    def __init__(self, url: str, warn: Callable[[str], object], outbox: Path | None = None) -> None:
        super().__init__("the webhook", warn, outbox)
        self._url, self._headers = _parse(url)
        self._opener = urllib.request.build_opener(_NoRedirects)

    def _body(self, alert: Alert) -> dict[str, Any]:
        # Chat services read `text` as markup, in which a symbol could name a whole channel.
        return alert.as_dict() | {"text": alert.text.translate(_CHAT_ESCAPES)}

    def _post(self, body: dict[str, Any]) -> tuple[str | None, bool]:
        request = urllib.request.Request(self._url, orjson.dumps(body), self._headers)
        try:
            self._opener.open(request, timeout=TIMEOUT_SECONDS).close()
        except urllib.error.HTTPError as error:
            error.close()
            return f"HTTP {error.code}", worth_retrying(error.code)
        except (OSError, http.client.HTTPException, ValueError) as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            return type(cause).__name__, True
        return None, False


def worth_retrying(status: int) -> bool:
    return status >= 500 or status in (408, 425, 429)


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would turn the POST into a GET, and carry the credentials to another host."""

    def redirect_request(self, *arguments: Any, **named: Any) -> None:
        return None


def _parse(url: str) -> tuple[str, dict[str, str]]:
    """The address without its user and password, and the headers of a post."""
    url = url.strip()
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or not (url.isascii() and url.isprintable()) or " " in url:
        raise InputError("the webhook must be an http:// or https:// address, in ASCII and without spaces")
    headers = {"Content-Type": "application/json", "User-Agent": f"ted-stream/{__version__}"}
    if parts.username is not None:
        pair = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
        headers["Authorization"] = f"Basic {b64encode(pair.encode()).decode()}"
    return parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl(), headers
