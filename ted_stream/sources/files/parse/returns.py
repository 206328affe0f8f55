"""Tables of returns: telling them from prices, finding their unit, and compounding them into an index."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ted_stream.arrays import Bools, Floats, Ints
from ted_stream.compiled import kernel
from ted_stream.errors import InputError
from ted_stream.market.durations import DAY, HOUR, MONTH
from ted_stream.market.ticks import TickBatch
from ted_stream.sources.files.detect.movement import FEWEST_STEPS
from ted_stream.sources.files.detect.plan import Plan
from ted_stream.sources.files.detect.symbols import Symbols
from ted_stream.sources.files.options import ReadOptions
from ted_stream.sources.files.parse.days import weekdays
from ted_stream.sources.files.parse.spool import Spool, by_symbol, by_time, select
from ted_stream.sources.files.read_log import ReadLog, shown, some
from ted_stream.sources.files.vendors.vocabulary import RISK_FREE, key

START = 100.0  # of an index
_NO_RETURN = (-99.99, -999.0, -9999.0, -99.0, -88.0, -77.0, -66.0)  # as Ken French and CRSP mark a hole
# A year's volatility, were the numbers decimals. Below the first they are; above the second they are percent.
_DECIMAL, _PERCENT, _ABSURD = 1.0, 3.5, 400.0
_UNSEEN, _PRICE, _RETURN, _SIGNED = range(4)


@dataclass
class _Moments:
    """By symbol, over a batch."""

    symbols: Ints
    count: Ints
    negative: Floats  # share of those that are not zero
    mean: Floats
    square: Floats
    step: Floats  # mean square
    size_step: Floats  # the same for the absolute values
    moving: Floats  # share of the steps that are not zero
    interval: int  # the usual one, of all symbols

    @classmethod
    def of(cls, ticks: TickBatch) -> "_Moments":
        ticks = select(ticks, by_symbol(ticks))
        symbols, group, count = np.unique(ticks.symbol, return_inverse=True, return_counts=True)
        values, same = np.clip(ticks.price, -1e100, 1e100), np.diff(group, prepend=-1) == 0

        def mean(each: NDArray[np.float64 | np.bool_]) -> Floats:
            return np.asarray(np.bincount(group, each) / count)

        step, size_step = (np.diff(each, prepend=0) * same for each in (values, np.abs(values)))
        gaps = np.diff(ticks.time)[same[1:]]
        negative = mean(values < 0) / np.maximum(mean(values != 0), 1e-12)
        interval = int(np.median(gaps[gaps > 0])) if gaps.any() else DAY
        sizes = mean(values), mean(values**2), mean(step**2), mean(size_step**2), mean(step != 0)
        return cls(symbols.astype(np.int64), count, negative, *sizes, interval)

    @property
    def scatters(self) -> Bools:
        """Whether the numbers fall on both sides of zero, each without regard to the last."""
        centred = (np.abs(self.negative - 0.5) < 0.42) & (self.mean**2 < 0.5 * self.square)
        return (self.count >= FEWEST_STEPS) & centred & (self.step > 0.5 * self.square)


@dataclass
class _Group:
    """Tables that share a unit: one table, or several with one header and too few rows to tell alone."""

    plan: Plan
    told_alone: bool  # --returns was given for these files, and not for all
    tables: set[int] = field(default_factory=set)
    volatility: dict[str, float] = field(default_factory=dict)  # of a year, by symbol
    squares: list[float] = field(default_factory=list)  # means, of the tables that are too short for that
    lowest: float = 0.0

    @property
    def usual(self) -> float:
        if self.volatility:
            return float(np.median(list(self.volatility.values())))
        return float(np.sqrt(252 * np.mean(self.squares)))


class Sorter:
    """Parts one table's ticks into prices and returns."""

    def __init__(self, returns: "Returns", plan: Plan, table: int) -> None:
        self._returns, self._plan, self._table = returns, plan, table
        self._kinds = np.zeros(0, np.int8)
        self._group: _Group | None = None
        self._all_prices = plan.options.returns == "none" or plan.layout.bid is not None
        self._all_prices |= plan.columns.vendor.name == "recording" or bool(plan.layout.asks)

    def split(self, ticks: TickBatch, read_log: ReadLog) -> tuple[TickBatch, TickBatch | None]:
        """The prices, and the returns as they are written."""
        if self._all_prices or self._are_plainly_prices(ticks):
            self._all_prices = True
            return ticks, None
        coded = np.isin(ticks.price, _NO_RETURN)
        self._kinds = np.append(
            self._kinds, np.zeros(max(ticks.symbol.max() + 1 - len(self._kinds), 0), np.int8)
        )
        if (new := (self._kinds[ticks.symbol] == _UNSEEN) & ~coded).any():
            self._judge(select(ticks, new), read_log)
        kinds = self._kinds[ticks.symbol]
        prices = replace(ticks, price=np.where(kinds == _SIGNED, np.abs(ticks.price), ticks.price))
        if self._group is None:
            return prices, None
        is_return = (kinds == _RETURN) | (kinds == _UNSEEN)
        read_log.drop("codes for a missing return", np.count_nonzero(is_return & coded))
        returns = select(ticks, is_return & ~coded)
        self._group.lowest = returns.price.min(initial=self._group.lowest)
        return select(prices, ~is_return), returns

    def _are_plainly_prices(self, ticks: TickBatch) -> bool:
        if len(self._kinds) or self._is_stated or self._returns.holds(int(ticks.symbol[0])):
            return False
        self._refuse_gross(ticks)
        return bool(ticks.price.min() >= 0 and (self._plan.options.returns is None or len(ticks) > 1000))

    def _refuse_gross(self, ticks: TickBatch) -> None:
        """Refuse ratios such as 1.01 and 0.99. A pegged coin stays far nearer to 1."""
        if len(ticks) < 30 or abs(np.median(ticks.price[:200]) - 1) > 0.02 or ticks.price.max() > 3:
            return
        seen = _Moments.of(replace(ticks, price=ticks.price - 1))
        if (seen.scatters & (seen.step > 1.3 * seen.square) & (seen.square > 0.004**2)).all():
            raise InputError(
                f"{self._plan.table.label}: its numbers scatter around 1, as gross returns do; subtract 1 from "
                "them, or give --returns none if they are prices"
            )

    @property
    def _is_stated(self) -> bool:
        return self._plan.layout.returns or self._plan.columns.vendor.returns is not None

    def _judge(self, ticks: TickBatch, read_log: ReadLog) -> None:
        seen, names = _Moments.of(ticks), self._returns.symbols.names()
        signed = seen.scatters & (seen.size_step < 0.02 * seen.square) & (seen.moving > 0.5)
        scatters, few = seen.scatters & ~signed, seen.count < FEWEST_STEPS
        smooth = (seen.step < 0.1 * seen.square) & (seen.square > 0.05**2) & ~few
        risk_free = np.array([bool(RISK_FREE.fullmatch(key(names[each]))) for each in seen.symbols])
        pooled = _Moments.of(replace(ticks, symbol=np.zeros(len(ticks), np.int32)))
        small = np.abs(seen.mean) < 20 * np.sqrt(np.median(seen.square))
        known = np.array([self._returns.holds(each) for each in seen.symbols.tolist()])
        has_returns = (
            self._group is not None
            or self._is_stated
            or scatters.any()
            or (few.all() and (known.any() or (len(ticks) >= 12 and pooled.scatters[0])))
            or (self._plan.options.returns is not None and (seen.negative > 0).any() and not smooth.any())
        )
        is_return = has_returns & ~signed & np.where(few, small, ~smooth | risk_free)
        is_return |= self._is_stated
        self._kinds[seen.symbols] = np.select([is_return, signed], [_RETURN, _SIGNED], _PRICE)
        if (signed & ~is_return).any():
            read_log.note("A minus sign that comes and goes before a steady price is taken for a flag.")
        if not is_return.any():
            return
        if self._group is None:
            self._group = self._returns.group(self._plan, self._table, alone=not few.all())
        judged = is_return & ~few & ~risk_free
        judged = judged & scatters if (judged & scatters).any() else judged
        yearly = np.sqrt(seen.square * _intervals_a_year(seen.interval))
        self._group.volatility |= {names[seen.symbols[at]]: yearly[at] for at in np.flatnonzero(judged)}
        self._group.squares.append(float(np.median(seen.square[is_return])))
        self._returns.numbers.update(seen.symbols[is_return].tolist())
        if len(prices := seen.symbols[~is_return]):
            read_log.note(
                f"Beside the returns, these are read as prices: {some(names[at] for at in prices)}."
            )


def _intervals_a_year(interval: int) -> float:
    if interval < DAY // 2:
        return 252 * max(6.5 * HOUR / interval, 1)
    return 252 if interval < 6 * DAY else 12 * MONTH / interval


class Returns:
    """Keeps the returns of all tables until they can be compounded in time order."""

    def __init__(self, symbols: Symbols, options: ReadOptions) -> None:
        self.symbols, self._by_file = symbols, isinstance(options.returns, dict)
        self.numbers: set[int] = set()  # of the symbols that have returns
        self.spools = {True: Spool(), False: Spool()}  # of daily tables, and of the others
        self._groups: dict[Hashable, _Group] = {}

    def holds(self, number: int) -> bool:
        return number in self.numbers

    def group(self, plan: Plan, table: int, *, alone: bool) -> _Group:
        group = self._groups.setdefault(
            table if alone else tuple(plan.columns.names), _Group(plan, self._by_file)
        )
        group.tables.add(table)
        return group

    def to_logs(self, read_log: ReadLog) -> dict[int, str]:
        """Settle each table's unit and convert its returns. Gives what each table holds, in words."""
        found: dict[str, list[_Group]] = defaultdict(list)
        percent_too = any(_is_percent(group) for group in self._groups.values())
        for group in self._groups.values():
            scale, logs = _scale(group, percent_too), _are_logs(group.plan)
            for spool in self.spools.values():
                spool.rewrite(group.tables, partial(_to_logs, scale, logs, read_log))
            found[f"{'log' if logs else 'simple'} returns{' in percent' * (scale != 1)}"].append(group)
        for content, groups in found.items():
            labels = some((group.plan.table.label for group in groups), 3)
            read_log.note(f"Read as {content}, and compounded into an index from 100: {labels} (--returns).")
        return {
            table: content for content, groups in found.items() for each in groups for table in each.tables
        }

    def compounded(self, daily: bool, read_log: ReadLog) -> Iterator[TickBatch]:
        """The indices of the daily tables or of the others. The last batch may hold their earlier starts."""
        count = len(self.symbols.names())
        level, times = np.full(count, np.log(START)), np.full((3, count), np.iinfo(np.int64).min)
        for ticks in self.spools[daily].merged():
            known = np.count_nonzero(~np.isnan(ticks.price))
            kept = _compound(ticks.time, ticks.symbol, ticks.price, level, times)
            read_log.drop("second returns of a symbol at one stamp", known - kept)
            if kept:
                yield select(ticks, slice(kept))
        started = np.flatnonzero(times[1] > np.iinfo(np.int64).min)
        # Within the day, the first return may be the night's.
        if daily and len(started):
            starts = _day_before(times[0, started], times[1, started])
            yield by_time(TickBatch(starts, started.astype(np.int32), np.full(len(started), START)))

    def close(self) -> None:
        for spool in self.spools.values():
            spool.close()


def _is_percent(group: _Group) -> bool:
    """Whether the table settles it."""
    plan = group.plan
    if _has_signs(plan):
        return False
    headings = [plan.columns.names[index] for index in plan.layout.prices]
    marked = all(re.search("%|percent", name, re.IGNORECASE) for name in headings) and group.usual > _DECIMAL
    # No simple return lies below -1.
    impossible = group.lowest < -1 and group.usual > _DECIMAL and plan.options.returns != "log"
    return plan.columns.vendor.returns == "percent" or marked or impossible


def _has_signs(plan: Plan) -> bool:
    """Whether the cells have percent signs, and so were divided as they were read."""
    return any("%" in cell for index in plan.layout.prices[:5] for cell in plan.columns.cells(index)[:5])


def _scale(group: _Group, percent_too: bool) -> float:
    plan, usual = group.plan, group.usual
    label, told = plan.table.label, plan.options.returns
    if _has_signs(plan):
        return 1.0
    _check_one_unit(group)
    if usual > _ABSURD and told is None:
        raise InputError(
            f"{label}: its numbers scatter around zero, so they are no prices, but they are too large for "
            "returns in percent; if they are changes or profits, give the prices instead"
        )
    if told == "percent" and percent_too and usual < _DECIMAL / 2 and not group.told_alone:
        raise InputError(
            f"{label} seems to hold decimals, unlike the other returns; leave --returns out, or give it for "
            "some files only, as in --returns 'NAME*=percent'"
        )
    if _is_percent(group) or told == "percent" or (usual >= _PERCENT and (told is None or group.lowest < -1)):
        return 0.01
    if told is None and usual > _DECIMAL:
        raise InputError(
            f"{label} holds returns, with a volatility of {usual:.0%} a year if they are decimals and of "
            f"{usual / 100:.1%} if they are percent; give --returns simple, log or percent"
        )
    return 1.0


def _check_one_unit(group: _Group) -> None:
    if len(group.volatility) < 2 or group.plan.options.returns or group.plan.columns.vendor.returns:
        return
    low, high = (pick(group.volatility, key=group.volatility.__getitem__) for pick in (min, max))
    least, most = group.volatility[low], group.volatility[high]
    if least < _DECIMAL / 2 and most > max(_PERCENT, 25 * least) and group.lowest < -1:
        raise InputError(
            f"{group.plan.table.label}: the returns of {shown(low)} seem to be decimals and those of "
            f"{shown(high)} percent; put them in separate files, or give --returns if they share a unit"
        )


def _are_logs(plan: Plan) -> bool:
    if plan.columns.vendor.returns:
        return False
    if plan.options.returns in ("simple", "log"):
        return bool(plan.options.returns == "log")
    return all(re.search("log_? ?ret", plan.columns.names[at], re.IGNORECASE) for at in plan.layout.prices)


def _to_logs(scale: float, logs: bool, read_log: ReadLog, ticks: TickBatch) -> TickBatch:
    values = ticks.price * scale
    if not logs:
        read_log.drop("returns of -100% or less", np.count_nonzero(values <= -1))
        values = np.log1p(np.where(values > -1, values, np.nan))
    return replace(ticks, price=values)


def _day_before(first: Ints, second: Ints) -> Ints:
    """Where the first return began, by the step to the second. All are midnights after a day."""
    step = second - first
    months = (first - 1).astype("M8[ns]").astype("M8[M]") - (np.round(step / MONTH).astype(np.int64) - 1)
    on_monday = weekdays(first // DAY - 1) == 0
    earlier = first - np.where(step >= 6 * DAY, step, np.where(on_monday, 3 * DAY, DAY))
    return np.where(step >= 27 * DAY, months.astype("M8[ns]").astype(np.int64), earlier)


@kernel
def _compound(time: Ints, symbol: NDArray[np.int32], value: Floats, level: Floats, times: Ints) -> int:
    """Turn log returns (ticks,) into index levels in place, at the front. Returns how many are kept.

    level (in logs): (symbols,). times: (3, symbols), the first, second and latest stamp.
    """
    kept, never = 0, np.iinfo(np.int64).min
    for tick in range(len(time)):
        code, now, change = symbol[tick], time[tick], value[tick]
        if np.isnan(change) or now == times[2, code]:
            continue
        if times[1, code] == never:
            times[int(times[0, code] != never), code] = now
        times[2, code] = now
        level[code] += change
        time[kept], symbol[kept], value[kept] = now, code, np.exp(level[code])
        kept += 1
    return kept
