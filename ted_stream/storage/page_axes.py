"""The dashboard's saved history with other symbols. Its arrays are stacked or sparse, so no table serves."""

from typing import Any

import numpy as np
from numpy import nan
from numpy.typing import NDArray

from ted_stream.arrays import State
from ted_stream.storage.keys import expect_keys
from ted_stream.storage.reindex import Change

Array = NDArray[Any]
_BY_WINDOW = {"increments": "increment_rows", "held": "held_rows", "market": "market_rows"}


def changed_page(page: State, change: Change) -> State:
    expect_keys(page, "the dashboard", "windows", "periods", "seen", *_BY_WINDOW.values())
    windows, count = dict(page["windows"]), len(page["increment_rows"])
    expect_keys(
        windows,
        "its windows",
        "time",
        "period",
        "opens",
        "rows",
        "beta",
        "stderr",
        "hedge",
        "cold",
        *_BY_WINDOW,
    )
    page = page | {"windows": windows, "periods": [_period(each, change) for each in page["periods"]]}
    if not count:
        return page
    for key in ("beta", "stderr"):
        stack = windows[key].reshape(count, -1, len(change.old.factors))
        windows[key] = np.concatenate(change.apply(stack, "-tf", nan))
    windows["hedge"] = change.apply(windows["hedge"], "-t", nan)
    windows["cold"] = change.apply(windows["cold"].reshape(count, -1), "-t", False).ravel()
    for key, changed in (("increments", _increments), ("held", _by_pair), ("market", _by_pair)):
        cuts = np.cumsum(page[_BY_WINDOW[key]][:-1], dtype=int)
        parts = [changed(part, change) for part in np.split(windows[key], cuts)]
        windows[key], page[_BY_WINDOW[key]] = np.concatenate(parts), [len(part) for part in parts]
    return page


def _increments(counts: Array, change: Change) -> Array:
    """One row stands for all targets where they agree."""
    counts = change.apply(np.broadcast_to(counts, (len(change.old.targets), counts.shape[1])), "tf", 0)
    return counts[:1] if (counts == counts[0]).all() else counts


def _by_pair(rows: Array, change: Change) -> Array:
    """Rows that begin with the places of a target and a factor."""
    rows = rows.copy()
    for column, axis in enumerate("tf"):
        rows[:, column] = change.moved(axis, rows[:, column].astype(int))
    return np.asarray(rows[(rows[:, :2] >= 0).all(axis=1)])


def _period(period: list[Any], change: Change) -> list[Any]:
    number, start, end, complete, cells, beta, stderr, significant, market, discontinuities, lost = period

    def dense(values: Array, fill: Any) -> Array:
        table = np.zeros((len(change.old.targets), len(change.old.factors)), values.dtype)
        table.ravel()[cells] = values
        return change.apply(table, "tf", fill).ravel()

    tables = dense(beta, nan), dense(stderr, nan), dense(significant, False)
    held = np.flatnonzero(tables[0]).astype(cells.dtype)
    if len(market):
        market, discontinuities = (change.apply(each, "t-", nan) for each in (market, discontinuities))
        known = ~np.isnan(market[:, 0])
        market[known, 0] = change.moved("f", market[known, 0].astype(int))
        market[market[:, 0] < 0] = nan
    return [
        number,
        start,
        end,
        complete,
        held,
        *(each[held] for each in tables),
        market,
        discontinuities,
        lost,
    ]
