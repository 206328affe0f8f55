"""What the continuous betas leave out of a period: the shares of nights and jumps, and whether the betas hold there."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri, stdtrit

from ted_stream.arrays import Bools, Floats, State
from ted_stream.market.breaks.verdicts import PATIENCE
from ted_stream.market.increments import Break, Increments
from ted_stream.storage.keys import expect_keys

FIGURES = (
    "jump_share",
    "overnight_share",
    "jump_ratio",
    "jump_ratio_stderr",
    "overnight_ratio",
    "overnight_ratio_stderr",
)

_BLOCK, _MOST_NIGHTS = 2048, 400  # rows that wait for their betas; a year's nights fit
_JUMP_LEVEL, _NEIGHBOURS = 4.0, 10  # standard deviations, and the moves on each side that measure them
_FEWEST = 3  # nights or jumps for a ratio
_MOST_ABSENT = 0.2  # of the absolute betas, for a prediction to stand
_LATE_SHARE, _MOST_LAGS = 0.05, 100  # of a thin symbol's response, that may fall beyond the lags

# A target's sums. With p the prediction and y the return, a regression's are n, pp, py, yy, pppp, pppy, ppyy.
_DAY, _OWN_JUMPS, _NIGHT = range(3)
_AT_JUMPS, _AT_NIGHT, _OTHERWISE = slice(3, 10), slice(10, 17), slice(17, 24)
_SUMS = 24


class Discontinuities:
    """Keeps the open period's raw rows and nights, and folds them into sums when it ends or they grow too many.

    `betas` gives those of the period so far, (targets, factors). Each target is summed on its own.
    """

    def __init__(self, factors: int, targets: int, daily: bool) -> None:
        self._factors, self._daily = factors, daily
        self._rows = np.empty((_BLOCK + PATIENCE, factors + targets), np.float32)
        self._times = np.empty(len(self._rows), np.int64)
        self._sums = np.zeros((targets, _SUMS))
        self._nights: dict[int, Floats] = {}
        self._count = 0
        self._since: int | None = None  # the end of the period's first increment

    @property
    def room(self) -> int:
        """The most rows that `take` may be given next."""
        return len(self._rows) - self._count

    def take(self, increments: Increments, betas: Callable[[], Floats]) -> None:
        place = slice(self._count, self._count + len(increments))
        self._rows[place], self._times[place], self._count = increments.values, increments.end, place.stop
        if self._since is None:
            self._since = int(increments.end[0])
        for told in increments.breaks:
            if told.time >= self._since:  # or else its period has been reported
                self._amend(told)
        if not self.room:
            nights = len(self._nights) - 1 if len(self._nights) > _MOST_NIGHTS else 0
            self._fold(betas(), _BLOCK, nights)

    def close(self, betas: Floats) -> dict[str, Floats]:
        """End the period. Returns the `FIGURES`, each (targets,)."""
        self._fold(betas, self._count, len(self._nights))
        figures = np.array([_figures(sums) for sums in self._sums])
        if self._daily:  # these increments hold their nights
            figures[:, FIGURES.index("overnight_share")] = np.nan
        self._sums, self._since = np.zeros_like(self._sums), None
        return dict(zip(FIGURES, figures.T, strict=True))

    def state(self) -> State:
        return {
            "rows": self._rows[: self._count].copy(),
            "times": self._times[: self._count].copy(),
            "nights": np.array(list(self._nights.values())).reshape(-1, self._rows.shape[1]),
            "night_times": list(self._nights),
            "sums": self._sums.copy(),
            "since": self._since,
        }

    def restore(self, state: State) -> None:
        expect_keys(state, "the nights and jumps", "rows", "times", "nights", "night_times", "sums", "since")
        self._count, self._since, self._sums = len(state["times"]), state["since"], np.array(state["sums"])
        self._rows[: self._count], self._times[: self._count] = state["rows"], state["times"]
        self._nights = dict(zip(state["night_times"], state["nights"], strict=True))

    def _amend(self, told: Break) -> None:
        if told.night:
            self._nights[told.time] = told.values
        else:
            self._rows[: self._count][self._times[: self._count] == told.time] = told.values

    def _fold(self, betas: Floats, rows: int, nights: int) -> None:
        folded = [self._nights.pop(time) for time in list(self._nights)[:nights]]
        night = np.array(folded).reshape(-1, self._rows.shape[1]).T
        day = np.ascontiguousarray(self._rows[:rows].T)
        for target, beta in enumerate(np.nan_to_num(betas)):
            held, column = np.flatnonzero(beta), self._factors + target
            sums, y = self._sums[target], night[column]
            _add_days(sums, day[held].astype(float), day[column].astype(float), beta[held])
            sums[_NIGHT] += np.nansum(y**2)
            sums[_AT_NIGHT] += _products(_predict(night[held], beta[held]), y)
        self._count -= rows
        for kept in (self._rows, self._times):
            kept[: self._count] = kept[rows : rows + self._count].copy()


def _add_days(sums: Floats, x: Floats, y: Floats, beta: Floats) -> None:
    """For increments x (m, rows) and y (rows,), and beta (m,)."""
    own_jumps = _jumps(y)
    sums[_DAY] += np.nansum(y**2)
    sums[_OWN_JUMPS] += np.sum(y[own_jumps] ** 2)
    if not len(beta) or not len(y):
        return
    predicted = _predict(x, beta)
    jumps = _jumps(predicted) & ~np.isnan(y)
    sums[_OTHERWISE] += _products(predicted[~(jumps | own_jumps)], y[~(jumps | own_jumps)])
    # A price that trades seldom shows its part of a jump some intervals later.
    still = max(np.mean(y == 0), np.average((x == 0).mean(axis=1), weights=np.abs(beta)))
    lags = min(int(np.log(_LATE_SHARE) / np.log(np.clip(still, 1e-9, 0.999))), _MOST_LAGS)
    places = np.flatnonzero(jumps)
    places = places[np.diff(places, prepend=-np.inf) > lags]
    both = np.nan_to_num([predicted, y]) * ~np.isnan(predicted + y)
    sums[_AT_JUMPS] += _products(*(_around(each, lags)[places] for each in both))


def _predict(x: Floats, beta: Floats) -> Floats:
    """(rows,) from x (m, rows); NaN where too much of it is absent, or there are no betas."""
    weights = np.abs(beta)[:, None]
    stands = (weights * np.isnan(x)).sum(axis=0) < _MOST_ABSENT * weights.sum()
    return np.where(stands, np.nansum(beta[:, None] * x, axis=0), np.nan)


def _jumps(values: Floats) -> Bools:
    """The moves far beyond both their neighbours and the usual one."""
    jumps, moved = np.zeros(len(values), np.bool_), np.flatnonzero(np.abs(values) > 0)
    if len(moved) > _NEIGHBOURS:
        size = np.abs(values[moved])
        usual = np.median(size) / ndtri(0.75)
        clipped = np.minimum(size, _JUMP_LEVEL * usual)
        near = (_around(clipped, _NEIGHBOURS) - clipped) / (_around(np.ones(len(size)), _NEIGHBOURS) - 1)
        jumps[moved] = size > _JUMP_LEVEL * np.maximum(near * np.sqrt(np.pi / 2), usual)
    return jumps


def _around(values: Floats, reach: int) -> Floats:
    """Each value plus its neighbours on both sides."""
    return np.convolve(values, np.ones(2 * reach + 1))[reach : reach + len(values)]


def _products(predicted: Floats, y: Floats) -> Floats:
    both = ~np.isnan(predicted + y)
    p, y = predicted[both], y[both]
    pp, py = p * p, p * y
    return np.array([len(p), *map(np.sum, (pp, py, y * y, pp * pp, pp * py, py * py))])


def _figures(sums: Floats) -> list[float]:
    whole = sums[_DAY] + sums[_NIGHT]
    shares = [sums[part] / whole if whole > 0 else np.nan for part in (_OWN_JUMPS, _NIGHT)]
    # The betas' own error, as a share of their size, is an error of each ratio too.
    scale, scale_variance = _regress(sums[_OTHERWISE])
    doubt = scale_variance / max(scale, 1.0) ** 2
    for part in (_AT_JUMPS, _AT_NIGHT):
        ratio, variance = _regress(sums[part])
        shares += [ratio, np.sqrt(variance + ratio**2 * doubt)]
    return shares


def _regress(sums: Floats) -> tuple[float, float]:
    """The slope through the origin, and a variance for which 1.96 standard errors make a 95% interval."""
    count, pp, py, yy, pppp, pppy, ppyy = sums
    if not (count >= _FEWEST and pp > 0):
        return np.nan, np.nan
    slope = py / pp
    even, uneven = (yy - slope * py) / pp, count * (ppyy - 2 * slope * pppy + slope**2 * pppp) / pp**2
    return slope, max(even, uneven, 0.0) / (count - 1) * (stdtrit(count - 1, 0.975) / ndtri(0.975)) ** 2
