"""Alerts through Apprise: chats, pagers and mail. The address is a secret: no message or file holds it."""

import logging
import re
from collections.abc import Callable, Iterable
from hashlib import scrypt
from importlib import import_module
from pathlib import Path
from typing import Any

from ted_stream.errors import InputError, import_extra
from ted_stream.outputs.alerts.alert import Alert
from ted_stream.outputs.alerts.webhook import AlertQueue, worth_retrying

# These carry text as it is. Others may read a mention or a link into it, whatever format it is declared as.
_LITERAL = ("NotifyJSON", "NotifyXML", "NotifyForm", "NotifyEmail", "NotifyPagerDuty", "NotifySyslog")
_ACTIVE = re.compile(r"@(?=\w)|<(?=[!@#/\w])|\](?=\()|:(?=//)")
# These render Markdown even in what Apprise sends as text, and so does not escape.
_ALWAYS_MARKDOWN = ("NotifyDiscord", "NotifyGuilded", "NotifyMattermost")
_EMPHASIS = re.compile(r"[\\*_~`|]")
_INVISIBLE = "\u200b"
_STATUS = re.compile(r"error=(\d{3})\b")


class Notifier(AlertQueue):
    """One of Apprise's addresses, behind a queue of its own so that a dead service delays no other."""

    def __init__(self, url: str, warn: Callable[[str], object], outbox: Path | None = None) -> None:
        apprise = import_extra("apprise", "notify")
        self._quietly = import_module("apprise.logger").quiet_logs  # its log quotes the address
        self._sender = apprise.Apprise(asset=apprise.AppriseAsset(async_mode=False, http_redirects=False))
        with self._quietly():
            usable = self._sender.add([url]) and len(self._sender) == 1
        if not usable:
            raise InputError(
                "--notify takes an address that Apprise knows, such as discord://ID/TOKEN or "
                "mailtos://USER:PASSWORD@HOST; `apprise --dry-run -vv ADDRESS` says what is wrong with one"
            )
        self._service = self._sender[0]
        if outbox is not None:  # named for its address, in a way that is slow to guess from
            digest = scrypt(url.encode(), salt=b"ted-stream", n=1 << 12, r=8, p=1, dklen=4).hex()
            outbox = outbox.with_name(f"notify-{digest}.json")
        super().__init__(f"the {self._service.service_name} address of --notify", warn, outbox)

    def _body(self, alert: Alert) -> dict[str, Any]:
        title = f"ted-stream: {alert.kind}{' resolved' * alert.resolved}"
        return {"title": title, "text": alert.text, "type": "success" if alert.resolved else "warning"}

    def _post(self, body: dict[str, Any]) -> tuple[str | None, bool]:
        text, statuses = body["text"], list[int]()
        kind = type(self._service).__name__
        if kind in _ALWAYS_MARKDOWN and self._service.resolve_format("text") == "text":
            text = _EMPHASIS.sub(r"\\\g<0>", text)
        if kind not in _LITERAL:
            text = _ACTIVE.sub(lambda found: found[0] + _INVISIBLE, text)
        # Apprise tells of a refusal only in its log.
        self._service.logger = _Listener(lambda line: statuses.extend(map(int, _STATUS.findall(line))))
        try:
            with self._quietly():
                sent = self._sender.notify(text, body["title"], body["type"], body_format="text")
        except Exception as error:
            return type(error).__name__, True
        if sent:
            return None, False
        return (f"HTTP {statuses[-1]}", worth_retrying(statuses[-1])) if statuses else ("not delivered", True)


class _Listener(logging.Logger):
    """In place of a service's logger: it hears the warnings, and passes nothing on."""

    def __init__(self, hear: Callable[[str], object]) -> None:
        super().__init__("ted_stream.apprise", logging.WARNING)
        self._hear = hear

    def handle(self, record: logging.LogRecord) -> None:
        self._hear(record.getMessage())


def notifiers(
    urls: str | Iterable[str], warn: Callable[[str], object], outbox: Path | None
) -> list[Notifier]:
    """One for each address. A text may hold several, apart by spaces. Their outboxes lie beside `outbox`."""
    found = [url for text in ([urls] if isinstance(urls, str) else urls) for url in text.split()]
    return [Notifier(url, warn, outbox) for url in dict.fromkeys(found)]
