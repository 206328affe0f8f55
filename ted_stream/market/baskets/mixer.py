"""From the returns of the symbols that are read to those of the factors and targets, some of which are baskets."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ted_stream.arrays import Floats, Ints, State
from ted_stream.market.baskets.holdings import Basket, Baskets
from ted_stream.market.baskets.sums import basket_returns
from ted_stream.market.durations import NEVER
from ted_stream.market.increments import (
    FACTOR,
    OUTSIZED,
    TARGET,
    Break,
    Differenced,
    Increments,
    TickAges,
    Trade,
)
from ted_stream.market.sampler import Flags
from ted_stream.storage.keys import expect_keys

BASKET_COUNTS = (
    "basket returns in which others stood in for an absent member",
    "basket returns masked for want of members",
    "changes of holdings",
)
_PATCHED, _MASKED, _CHANGES = range(len(BASKET_COUNTS))

_LARGE_TRADE = 0.2  # bought plus sold, over the gross size


@dataclass(frozen=True)
class _Table:
    """The holdings in force. Basket b has entries edges[2b]:edges[2b + 1] long, and short up to edges[2b + 2]."""

    edges: Ints
    columns: Ints
    sizes: Floats  # absolute amounts
    held: list[Mapping[str, float]]


class Mixer:
    """`symbols` are those that are read. What comes out has the factors' columns, then the targets'."""

    def __init__(
        self, baskets: Baskets, symbols: tuple[str, ...], factors: tuple[str, ...], targets: tuple[str, ...]
    ) -> None:
        self._baskets, self._factors, self._targets = baskets, factors, targets
        self._column = {symbol: column for column, symbol in enumerate(symbols)}
        names = factors + targets
        self._names = [name for name in names if name in baskets]
        self._is_basket = np.array([name in baskets for name in names])
        self._plain = np.array([self._column[name] for name in names if name not in baskets], np.int64)
        self._by_quantity = np.array([baskets.units[name] == "quantity" for name in self._names])
        self._in_money = any(baskets.units.get(name) == "quantity" for name in targets)
        self._last = NEVER  # the start of the last increment
        self._counts = np.zeros(len(BASKET_COUNTS), np.int64)
        self._absences = np.zeros(len(self._names), np.int64)
        self._indexed: Mapping[str, Basket] | None = None

    @property
    def counts(self) -> dict[str, int]:
        return dict(zip(BASKET_COUNTS, self._counts.tolist(), strict=True))

    @property
    def absences(self) -> dict[str, int]:
        return dict(zip(self._names, self._absences.tolist(), strict=True))

    @property
    def roles(self) -> Flags:
        """For each symbol: its own, and that of any basket which holds it."""
        self._index()
        return self._roles

    def mix(
        self, rows: Differenced, prices: Floats, breaks: list[tuple[Break, Floats]], ticks: TickAges
    ) -> Increments:
        """`prices` (rows, symbols) are the samples'; each break comes with the prices that it starts from."""
        self._index()
        keep = slice(None) if rows.keep.all() else rows.keep
        start, end, values, before = rows.start[keep], rows.end[keep], rows.values[keep], rows.before[keep]
        mixed = np.empty((len(end), len(self._names)))
        levels = after = None
        if self._in_money:  # an outsized move may be a bad print, which must not size a hedge
            after = np.where((prices[keep] > 0) & (rows.why[keep] != OUTSIZED), prices[keep], before)
            levels = self._spread(after, np.full(mixed.shape, np.nan))
        trades: list[Trade] = []
        spans = np.searchsorted(self._changes, start, "right")
        for first, stop in pairwise([*np.flatnonzero(np.diff(spans, prepend=-1)), len(end)]):
            part = slice(first, stop)
            trades += self._trades(int(start[first]), int(end[first]), before[first])
            table = self._table(int(start[first]))
            mixed[part], _, patched = self._returns(table, values[part], before[part])
            self._counts[_PATCHED] += patched
            if levels is not None and after is not None:
                levels[part, self._is_basket] = self._returns(table, values[part], after[part])[1]
            self._last = int(start[stop - 1])
        masked = np.isnan(mixed).sum(axis=0)
        self._absences += masked
        self._counts[_MASKED] += masked.sum()
        amended = tuple(self._mix_break(*each) for each in breaks)
        # A basket has no ticks of its own: its lags are found from its returns, as those of bars are.
        ages = self._spread(ticks.ages, np.zeros(mixed.shape))
        ticks = TickAges(ages, self._spread(ticks.late, np.full(mixed.shape, np.nan)), ticks.after_gap)
        return Increments(start, end, self._spread(values, mixed), amended, tuple(trades), levels, ticks)

    def state(self) -> State:
        return {"last": self._last, "counts": self._counts.copy(), "absences": list(self.absences.items())}

    def restore(self, state: State) -> None:
        expect_keys(state, "the baskets", "last", "counts", "absences")
        self._last, self._counts, absences = state["last"], np.array(state["counts"]), dict(state["absences"])
        self._absences = np.array([absences.get(name, 0) for name in self._names], np.int64)

    def _index(self) -> None:
        if self._indexed is not self._baskets.by_name:
            self._indexed = self._baskets.by_name
            times = {each.since for name in self._names for each in self._indexed[name].holdings}
            self._changes = np.array(sorted(times), np.int64)
            self._cached: tuple[int, _Table] | None = None
            self._roles = np.zeros(len(self._column), np.uint8)
            for role, names in ((FACTOR, self._factors), (TARGET, self._targets)):
                read = [name for name in (*names, *self._baskets.members(names)) if name in self._column]
                self._roles[[self._column[name] for name in read]] |= role

    def _span(self, time: int) -> int:
        return int(np.searchsorted(self._changes, time, "right"))

    def _table(self, time: int) -> _Table:
        if self._cached is None or self._cached[0] != self._span(time):
            held = [self._baskets.by_name[name].at(time) for name in self._names]
            amounts = np.array([amount for each in held for amount in each.values()], np.float64)
            columns = np.array([self._column[symbol] for each in held for symbol in each], np.int64)
            legs = 2 * np.repeat(np.arange(len(held)), [len(each) for each in held]) + (amounts < 0)
            order = np.lexsort((columns, legs))  # so that the file's order does not change a sum's rounding
            order = order[amounts[order] != 0]
            edges = np.searchsorted(legs[order], np.arange(2 * len(held) + 1))
            self._cached = self._span(time), _Table(edges, columns[order], np.abs(amounts[order]), held)
        return self._cached[1]

    def _returns(self, table: _Table, values: Floats, prices: Floats) -> tuple[Floats, Floats, int]:
        """Log returns and gross values (rows, baskets), and how many of the returns lacked a small member."""
        prices = _with_guesses(prices) if self._by_quantity.any() else prices[:0]
        simple, gross, patched = basket_returns(
            values, prices, table.edges, table.columns, table.sizes, self._by_quantity
        )
        return np.log1p(simple).T, gross.T, patched

    def _spread(self, symbols: Floats, baskets: Floats) -> Floats:
        columns = np.empty((len(symbols), len(self._is_basket)))
        columns[:, ~self._is_basket], columns[:, self._is_basket] = symbols[:, self._plain], baskets
        return columns

    def _mix_break(self, told: Break, before: Floats) -> Break:
        mixed = self._returns(self._table(told.start), told.values[None], before[None])[0]
        return replace(told, values=self._spread(told.values[None], mixed)[0])

    def _trades(self, start: int, end: int, prices: Floats) -> list[Trade]:
        """The targets whose holdings have changed much since the last increment."""
        if self._last == NEVER or self._span(self._last) == self._span(start):
            return []
        found, prices = [], _with_guesses(prices[None])[0]
        for name in self._names:
            basket = self._baskets.by_name[name]
            if (old := basket.at(self._last)) and old != (new := basket.at(start)):
                self._counts[_CHANGES] += 1
                then, now = (self._weights(basket, amounts, prices) for amounts in (old, new))
                if name in self._targets and np.abs(now - then).sum() >= _LARGE_TRADE * np.abs(then).sum():
                    found.append(Trade(end, name))
        return found

    def _weights(self, basket: Basket, amounts: Mapping[str, float], prices: Floats) -> Floats:
        weights = np.zeros(len(prices))
        weights[[self._column[symbol] for symbol in amounts]] = list(amounts.values())
        if basket.unit == "quantity" and weights.any():
            return np.asarray(weights * prices / np.abs(weights * prices).sum())
        return weights


def _with_guesses(prices: Floats) -> Floats:
    """A symbol that has never had a price gets the row's median, only to judge whether it is a large member."""
    unknown = np.isnan(prices)
    if not unknown.any():
        return prices
    ordered, known = np.sort(prices, axis=1), (~unknown).sum(axis=1)
    return np.where(unknown, ordered[np.arange(len(prices)), known // 2][:, None], prices)
