"""Whether to connect again after a failure, and how soon."""

import random
import ssl
from dataclasses import dataclass
from http import HTTPStatus

from websockets.exceptions import ConnectionClosed, InvalidProxy, InvalidStatus
from websockets.frames import CloseCode

from ted_stream.sources.feeds.venue import ReconnectError, RefusedError

ORDERLY_CLOSES = (CloseCode.NORMAL_CLOSURE, CloseCode.GOING_AWAY, CloseCode.SERVICE_RESTART)
_THROTTLED = (418, 429)  # Binance answers 418 to those who ignore 429
_LONGEST_RETRY_AFTER = 3600.0


@dataclass
class Backoff:
    """Delays that double up to `longest`, each drawn from its upper half so that clients do not keep step."""

    first: float = 0.5
    longest: float = 60.0
    throttled: float = 5.0  # the least after HTTP 429, if the server does not say
    _ceiling: float = 0.0

    def next(self, at_least: float = 0.0) -> float:
        self._ceiling = min(max(2 * self._ceiling, self.first), self.longest)
        return max(self._ceiling * random.uniform(0.5, 1), at_least * random.uniform(1, 1.25))

    def reset(self) -> None:
        self._ceiling = 0.0


def diagnose(error: Exception, backoff: Backoff, has_worked: bool) -> ReconnectError | RefusedError:
    """What a failure means. An address that has worked is given the benefit of the doubt."""
    if isinstance(error, InvalidStatus):
        return _diagnose_status(error, backoff, has_worked)
    if isinstance(error, InvalidProxy | ImportError):  # the first quotes the proxy's address and password
        return RefusedError("the proxy set in the environment cannot be used (SOCKS needs python-socks)")
    if isinstance(error, ssl.SSLCertVerificationError) and not has_worked:
        return RefusedError(f"its certificate cannot be trusted: {error.verify_message}")
    if isinstance(error, ConnectionClosed):
        if is_oversized(error):
            return ReconnectError("a message was too large to take")
        if error.rcvd is None:
            return ReconnectError("the link broke")
        return ReconnectError(
            f"closed by the server: {error.rcvd}", orderly=error.rcvd.code in ORDERLY_CLOSES
        )
    if isinstance(error, ConnectionRefusedError):
        return ReconnectError("nothing is listening there")
    return ReconnectError(str(error) or type(error).__name__)


def is_oversized(error: Exception) -> bool:
    ours = isinstance(error, ConnectionClosed) and not error.rcvd_then_sent and error.sent
    return bool(ours and ours.code == CloseCode.MESSAGE_TOO_BIG)


def _diagnose_status(
    error: InvalidStatus, backoff: Backoff, has_worked: bool
) -> ReconnectError | RefusedError:
    status = error.response.status_code
    text = f"HTTP {status} {error.response.reason_phrase}".strip()
    asked = [value for value in error.response.headers.get_all("Retry-After") if value.isdecimal()]
    if asked or status in _THROTTLED:
        return ReconnectError(
            text, min(float(asked[0]), _LONGEST_RETRY_AFTER) if asked else backoff.throttled
        )
    if status == HTTPStatus.UNAUTHORIZED:
        return RefusedError(f"{text}: the keys were refused")
    if has_worked or status >= 500 or status == HTTPStatus.REQUEST_TIMEOUT:
        return ReconnectError(text)
    advice = {403: "access was refused; check the keys", 451: "the venue does not serve this region"}
    return RefusedError(f"{text}: {advice.get(status, 'check --url')}")
