"""A stream as it stood when a window closed, which can still be read after the stream has moved on."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ted_stream.arrays import Bools, Floats
from ted_stream.estimator.current.result import Current, Source
from ted_stream.estimator.method import Method, Selection
from ted_stream.estimator.refit.rows import WindowRows
from ted_stream.estimator.refit.span import Span
from ted_stream.estimator.results.estimate import Basis, Estimate
from ted_stream.estimator.results.integral import integrate
from ted_stream.estimator.results.window import WindowClosed


class Spans:
    """The last two spans that were asked for. Their sums are large, so a stream's snapshots share these."""

    def __init__(self) -> None:
        self._known: dict[tuple[WindowRows, ...], Span] = {}
        # The last estimate and what was asked: whoever reads `current` often reads `rolling` next.
        self.last: tuple[object, Estimate] | None = None

    def of(self, windows: tuple[WindowRows, ...]) -> Span:
        known = self._known  # replaced and never changed, since another thread may be reading
        span = known.get(windows) or Span(windows)
        others = [each for each in known.items() if each[0] != windows]
        self._known = dict(others[-1:]) | {windows: span}
        return span


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Targets go by position."""

    method: Method  # only its threshold is used, which learning does not change
    name: str
    factors: pd.Index
    targets: tuple[Hashable, ...]
    windows: tuple[WindowClosed, ...]
    kept: tuple[WindowRows, ...]
    familiar: Bools  # (T, p)
    spans: Spans
    market: int | None
    needed: int  # rows in a window
    rolling: int  # windows
    since: tuple[int, ...]  # the first of the stream's rows that counts towards each target's `current`

    def estimate(
        self, position: int, count: int, complete: bool, unused: int, ended: bool = False
    ) -> Estimate:
        """Over the last `count` windows, after which `unused` rows came."""
        asked, last = (self, position, count, complete, unused, ended), self.spans.last
        if last is None or last[0] != asked:
            self.spans.last = last = asked, self._estimate(*asked[1:])
        return last[1]

    def _estimate(self, position: int, count: int, complete: bool, unused: int, ended: bool) -> Estimate:
        first = len(self.windows) - count
        windows, span = self.windows[first:], self.spans.of(self.kept[first:])
        integral = integrate(windows, position, len(self.factors), unused if ended else 0)
        if integral.rows.any():
            selection = self.method.threshold(position, integral, span.windows)
        else:
            selection = Selection(np.zeros(len(self.factors), bool), integral.debiased)
        integral = integral.with_windows_of(selection.significant)
        basis = Basis(
            position, self.factors, windows, span, integral, selection, self.market, unused, self.needed
        )
        return Estimate(target=self.targets[position], method=self.name, complete=complete, basis=basis)

    def current(self, position: int) -> Current:
        count, since = min(self.rolling, len(self.windows)), self.since[position]
        first = len(self.windows) - sum(each.stop > since for each in self.windows[-count:])
        skipped = 0
        if first < len(self.windows) and (window := self.windows[first]).start < since:
            # A method may have made fewer rows of the window's.
            skipped = -((window.start - since) * len(self.kept[first].x) // (window.stop - window.start))
        rolling = partial(self.estimate, position, count, count == self.rolling, 0)
        cut = bool(count) and self.windows[-count].start < since
        kept, familiar = self.kept[first:], self.familiar[position]
        source = Source(position, self.factors, self.market, rolling, kept, skipped, familiar, cut)
        return Current(target=self.targets[position], source=source)


@dataclass(eq=False)
class Closing:
    """What is known at a window's close beyond the public fields of its event."""

    snapshot: Snapshot
    unhedged: Floats | None = None  # (T,) the share of each target that its hedge left, without jumps
    _currents: dict[int, Current] = field(default_factory=dict)

    def current(self, position: int) -> Current:
        if position not in self._currents:
            self._currents[position] = self.snapshot.current(position)
        return self._currents[position]

    def earlier(self, position: int, windows: int) -> Current:
        """`current` as it was some windows before, but for the oldest windows, which are no longer kept."""
        now = self.snapshot
        return replace(now, windows=now.windows[:-windows], kept=now.kept[:-windows]).current(position)

    def event(self) -> WindowClosed:
        """The last window, tied to this. It is a copy, or each window kept would keep all before it alive."""
        event = replace(self.snapshot.windows[-1])
        _CLOSINGS[event] = self
        return event


# Beside the events and not in them, so that an event stays small to copy, pickle or print.
_CLOSINGS: WeakKeyDictionary[WindowClosed, Closing] = WeakKeyDictionary()


def closing_of(event: WindowClosed) -> Closing | None:
    """None for an event that no stream in this process gave: one built by hand, or unpickled."""
    return _CLOSINGS.get(event)
