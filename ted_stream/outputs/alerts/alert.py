"""What an alert says, as an object, as a sentence and as JSON."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, NamedTuple, get_args

Kind = Literal["shift", "enter", "leave", "limit", "hedge", "stale"]
KINDS: tuple[Kind, ...] = get_args(Kind)

MARKET = "@market"  # in place of a factor: the market beta
_SYMBOLS_NAMED = 6
_FAULT = "the betas are out of date: "


class Finding(NamedTuple):
    """An alert as a test gives it: by positions, and without a time."""

    kind: Kind
    target: int
    factor: int | None
    before: float | None
    after: float
    stderr: float | None = None
    limit: float | None = None
    resolved: bool = False


@dataclass(frozen=True)
class Alert:
    """Something that changed. `str(alert)` says it in a sentence.

    Attributes
    ----------
    kind
        "shift", "enter", "leave", "limit", "hedge" or "stale".
    time, window
        When it became known (None for rows without stamps), and the index of the last window by then.
    target, factor
        What it is about, where that applies. The factor of a limit on the market beta is "@market".
    before, after, stderr
        The beta, or for "hedge" the R², before and now; and the standard error of a beta now.
    limit
        The bound that was crossed.
    symbols
        For "stale": those that stopped. Empty if the whole feed did.
    resolved
        Whether this ends the condition that an earlier "limit", "hedge" or "stale" alert announced.
    cause
        For a feed that is connected but of no use: why.

    Examples
    --------
    >>> import ted_stream as ts
    >>> alert = ts.Alert("shift", None, window=31, target="AAPL", factor="QQQ", before=1.1, after=1.6)
    >>> print(alert)
    window 31 AAPL: beta on QQQ rose from 1.10 to 1.60
    >>> ts.Alert.from_dict(alert.as_dict()) == alert
    True
    """

    kind: Kind
    time: datetime | None
    window: int | None = None
    target: Any = None
    factor: Any = None
    before: float | None = None
    after: float | None = None
    stderr: float | None = None
    limit: float | None = None
    symbols: tuple[str, ...] = ()
    resolved: bool = False
    cause: str | None = None

    @property
    def id(self) -> str:
        """The same for the same alert, whichever run raises it: a receiver can drop repeats by it."""
        when = self.window if self.time is None else self.time.timestamp()
        return hashlib.sha256(ascii((when, self.kind, self.text)).encode()).hexdigest()[:16]

    @property
    def text(self) -> str:
        """The sentence, without the time."""
        if self.kind == "stale":
            return self._stale_text()
        move = _move(self.before, self.after)
        if self.kind == "hedge":
            side = "" if self.limit is None else f", {'above' if self.resolved else 'below'} {self.limit:g}"
            return f"{self.target}: hedge R² {'recovered' if self.resolved else 'fell'} {move}{side}"
        if self.kind == "limit":
            crossed = "is back within" if self.resolved else "crossed"
            beta = "market beta" if self.factor == MARKET else f"beta on {self.factor}"
            return f"{self.target}: {beta} {crossed} the limit of {self.limit:g}, {move}"
        if self.kind == "shift":
            rose = (self.after or 0) > (self.before or 0)
            return f"{self.target}: beta on {self.factor} {'rose' if rose else 'fell'} {move}"
        return f"{self.target}: {self.factor} {'entered' if self.kind == 'enter' else 'left'}, beta {move}"

    def as_dict(self) -> dict[str, Any]:
        """JSON values, as in the alert file and the webhook's body."""
        return {
            "id": self.id,
            "kind": self.kind,
            "time": self.time and self.time.isoformat(),
            "window": self.window,
            "target": None if self.target is None else str(self.target),
            "factor": None if self.factor is None else str(self.factor),
            "before": self.before,
            "after": self.after,
            "stderr": self.stderr,
            "limit": self.limit,
            "symbols": list(self.symbols),
            "resolved": self.resolved,
            "text": self.text,
        }

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Alert":
        """The alert in `values`: a result of `as_dict`, a line of the alert file or a webhook's body."""
        return cls(
            kind=values["kind"],
            time=values["time"] and datetime.fromisoformat(values["time"]),
            window=values["window"],
            target=values["target"],
            factor=values["factor"],
            before=values["before"],
            after=values["after"],
            stderr=values["stderr"],
            limit=values["limit"],
            symbols=tuple(values["symbols"]),
            resolved=values["resolved"],
            cause=(values["kind"] == "stale" and values.get("text", "").partition(_FAULT)[2]) or None,
        )

    def __str__(self) -> str:
        when = f"window {self.window}" if self.time is None else f"{self.time:%Y-%m-%d %H:%M:%S %Z}"
        return f"{when} {self.text}"

    def _stale_text(self) -> str:
        if self.cause:
            return _FAULT + self.cause
        if not self.symbols:
            return "the feed is back" if self.resolved else "the feed is down or silent"
        more = len(self.symbols) - _SYMBOLS_NAMED
        names = ", ".join(self.symbols[:_SYMBOLS_NAMED]) + (f" and {more} more" if more > 0 else "")
        return f"{names}: prices {'are fresh again' if self.resolved else 'went stale'}"


def _move(before: float | None, after: float | None) -> str:
    """Two decimals, or as many as it takes to show the difference."""
    assert after is not None
    step = abs(after - (before or 0.0))
    digits = min(max(2, 1 - math.floor(math.log10(step))), 6) if step > 0 else 2
    return (
        f"at {after:z.{digits}f}" if before is None else f"from {before:z.{digits}f} to {after:z.{digits}f}"
    )
