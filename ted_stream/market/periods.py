"""Cutting increments into periods, and saying beforehand how many each will hold."""

import math
from dataclasses import dataclass
from datetime import date, timedelta
from statistics import median_high

import numpy as np

from ted_stream.arrays import State
from ted_stream.market.coverage import MOST_LOST, Coverage
from ted_stream.market.durations import DAY, MONTH, NEVER, parse_duration
from ted_stream.market.hours import ONE_DAY
from ted_stream.market.increments import Increments
from ted_stream.market.inferred_hours import Day, InferredHours
from ted_stream.market.sampling import FEWEST_INCREMENTS, Sampling
from ted_stream.market.year import rows_a_year
from ted_stream.storage.keys import expect_keys

_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_OVERRUN = 2
_OPEN_ENDED = 2**63 - 1


@dataclass(frozen=True)
class Expect:
    """The period now open should hold about this many increments."""

    rows: int


@dataclass(frozen=True)
class PeriodEnd:
    """The period (start, end] is over. Nothing can trade in it after `due`.

    `rows_a_year` annualises its volatilities, and is NaN while the market's hours are unknown. `lost` is the
    share of its trading time without data; one that lost most of it is not `complete`.
    """

    start: int
    end: int
    due: int
    complete: bool
    rows_a_year: float = math.nan
    lost: float = 0.0


Step = Expect | Increments | PeriodEnd


@dataclass
class _Span:
    start: int
    end: int
    due: int
    rows: int = 0
    expected: int = 0

    def state(self) -> tuple[int, ...]:
        return self.start, self.end, self.due, self.rows, self.expected


def _expect(period: _Span, rows: int) -> list[Step]:
    before, period.expected = period.expected, rows
    return [] if rows == before else [Expect(rows)]


class Periods:
    """A period opens with its first increment, so there are no empty ones."""

    def __init__(self, sampling: Sampling) -> None:
        self._sampling, self._hours = sampling, sampling.hours
        self._count = sampling.period if isinstance(sampling.period, int) else None
        self._inferred = InferredHours()
        self._coverage = Coverage(sampling, self._inferred)
        self._period: _Span | None = None
        self._day: _Span | None = None
        self._first_day: int | None = None
        self._last = NEVER
        self._lengths: list[int] = []

    @property
    def current(self) -> tuple[int, int | None, int] | None:
        """The open period's start, its end (None for a count of increments) and its increments so far."""
        if (period := self._period) is None:
            return None
        return (period.start, None if self._count else period.end, period.rows)

    def rows_a_year(self, ended: bool = False) -> float:
        """Increments in a year of this market, as far as is known. `ended` says that no more input will come."""
        return self._rows_a_year(self._last, ended)

    def update(self, rows: Increments, until: int) -> list[Step]:
        """Take increments, knowing that no others will end at or before `until`."""
        steps: list[Step] = []
        while len(rows):
            time = int(rows.end[0])
            steps += self._close_if_due(time - 1)
            day, turned = self._day_holding(time)
            if self._period is None:
                self._period = self._open(int(rows.start[0]), time)
            period = self._period
            if period.rows == 0 or (turned and self._inferred.seen <= 2):
                steps += _expect(period, self._expected(period))
            if period.rows >= _OVERRUN * period.expected:  # what was learned came from part of a session
                steps += _expect(period, _OVERRUN * period.rows)
            taken = int(np.searchsorted(rows.end, min(period.end, day.end), "right"))
            taken = min(taken, (self._count or _OVERRUN * period.expected) - period.rows)
            steps.append(rows[:taken])
            if not self._count:
                self._coverage.add(rows[:taken], self._last, period.start, period.end)
            period.rows += taken
            day.rows += taken
            self._last, rows = int(rows.end[taken - 1]), rows[taken:]
            if period.rows == self._count:
                steps += self._close(period, complete=True)
        return steps + self._close_if_due(until)

    def finish(self) -> list[Step]:
        """End the open period because the input has ended."""
        return self._close(self._period, self._seems_over(self._period), ended=True) if self._period else []

    def state(self) -> State:
        return {
            "period": self._period and self._period.state(),
            "day": self._day and self._day.state(),
            "first_day": self._first_day,
            "last": self._last,
            "lengths": list(self._lengths),
            "habits": self._inferred.state(),
            "coverage": [self._coverage.covered, self._coverage.lost],
        }

    def restore(self, state: State) -> None:
        expect_keys(
            state, "the periods", "period", "day", "first_day", "last", "lengths", "habits", "coverage"
        )
        self._coverage.covered, self._coverage.lost = state["coverage"]
        self._period, self._day = (state[name] and _Span(*state[name]) for name in ("period", "day"))
        self._first_day, self._last, self._lengths = state["first_day"], state["last"], list(state["lengths"])
        self._inferred.restore(state["habits"])

    def _close_if_due(self, time: int) -> list[Step]:
        return self._close(self._period, complete=True) if self._period and time >= self._period.due else []

    def _close(self, period: _Span, complete: bool, ended: bool = False) -> list[Step]:
        steps: list[Step] = []
        unguided = not (self._inferred.seen or self._lengths or self._hours.calendar or self._count)
        if complete and unguided and self._last < period.due:
            # The very first session has ended along with its period, which was sized for a whole day's rows.
            steps += _expect(period, max(period.rows, FEWEST_INCREMENTS))
        end, due = (self._last, self._last) if self._count else (period.end, period.due)
        self._period, self._lengths = None, [*self._lengths, period.rows][-7:]
        year = self._rows_a_year(self._last if ended else due, ended)
        lost = self._lost(period) if complete and not self._count else 0.0
        self._coverage.covered = self._coverage.lost = 0
        return [*steps, PeriodEnd(period.start, end, due, complete and lost <= MOST_LOST, year, lost)]

    def _lost(self, period: _Span) -> float:
        days = [
            day for day in self._days(period.start, period.end) if day.toordinal() > (self._first_day or 0)
        ]
        return self._coverage.close(self._last, period.start, period.end, period.rows, days)

    def _rows_a_year(self, now: int, ended: bool) -> float:
        if (day := self._day) is None:
            return math.nan
        today = Day(self._hours.day_of(day.end).toordinal(), day.rows, day.end - self._last)
        return rows_a_year(self._sampling, self._inferred, today, over=now >= day.end, ended=ended)

    def _day_holding(self, time: int) -> tuple[_Span, bool]:
        """The day of an increment, and whether the one before has just been learned from."""
        old = self._day
        if old and time <= old.end:
            return old, False
        if old:
            self._inferred.add(Day(self._hours.day_of(old.end).toordinal(), old.rows, old.end - self._last))
        day = self._hours.day_of(time)
        self._first_day = self._first_day or day.toordinal()
        end = self._hours.day_start(day + ONE_DAY)
        self._day = _Span(self._hours.day_start(day), end, end)
        return self._day, old is not None

    def _open(self, since: int, time: int) -> _Span:
        if self._count:
            return _Span(since, _OPEN_ENDED, _OPEN_ENDED)
        start, end = self._bounds(time)
        period = _Span(start, end, end)
        if self._hours.calendar and not self._sampling.daily:
            period.due = max((close for _, close in self._sessions(period)), default=end)
        return period

    def _bounds(self, time: int) -> tuple[int, int]:
        name, day, starts = str(self._sampling.period), self._hours.day_of(time), self._hours.day_start
        origin = date.fromordinal(self._first_day or 1)
        length = _MONTHS[name] * MONTH if name in _MONTHS else parse_duration(name, "--period")
        if length % MONTH == 0:
            month, months = 12 * day.year + day.month - 1, length // MONTH
            month -= (month - 12 * origin.year) % months
            first, after = (date(each // 12, each % 12 + 1, 1) for each in (month, month + months))
            return starts(first), starts(after)
        if name == "week":
            origin -= timedelta(origin.weekday())
        if length % DAY == 0:
            first = day - timedelta((day - origin).days % (length // DAY))
            return starts(first), starts(first + timedelta(length // DAY))
        if DAY % length:
            start = time - 1 - (time - 1 - starts(origin)) % length
            return start, start + length
        start = time - 1 - (time - 1 - starts(day)) % length
        return start, min(start + length, starts(day + ONE_DAY))

    def _days(self, start: int, end: int) -> list[date]:
        first, last = self._hours.day_of(start + 1), self._hours.day_of(end)
        return [first + timedelta(n) for n in range((last - first).days + 1)]

    def _sessions(self, period: _Span) -> list[tuple[int, int]]:
        """The parts of the calendar's sessions that lie in the period."""
        days = self._days(period.start, period.end)
        opens, closes = self._hours.sessions(days[0], days[-1])
        parts = zip(
            np.maximum(opens, period.start).tolist(), np.minimum(closes, period.end).tolist(), strict=True
        )
        return [(start, end) for start, end in parts if start < end]

    def _expected(self, period: _Span) -> int:
        every, length = self._sampling.every, period.end - period.start
        rows, daily_rows = (
            round(length / every) if every % MONTH == 0 else length // every,
            self._inferred.rows_a_day(),
        )
        if self._count:
            rows = self._count
        elif every > DAY:
            pass
        elif self._hours.calendar:
            sessions = self._sessions(period)
            days = {self._hours.day_of(end) for _, end in sessions}
            rows = len(days) if every == DAY else sum(-((start - end) // every) for start, end in sessions)
        elif length < 0.9 * DAY:
            rows = median_high(self._lengths) if len(self._lengths) >= 3 else rows
        elif daily_rows is not None:
            span = self._days(period.start, period.end)
            trading = max(sum(map(self._inferred.trades_on, span)), 1)
            rows = round(daily_rows * trading * min(length / (len(span) * DAY - DAY / 24), 1))
        return max(rows, FEWEST_INCREMENTS)

    def _seems_over(self, period: _Span) -> bool:
        """Whether the input reached the period's last close, though not the period's end."""
        if self._count or self._day is None:
            return False
        if self._hours.calendar:
            return all(close <= self._last for _, close in self._sessions(period))
        today, *later = self._days(self._last - 1, period.end)
        closed = self._inferred.has_closed(today, self._day.end - self._last)
        return closed and not any(map(self._inferred.trades_on, later))
