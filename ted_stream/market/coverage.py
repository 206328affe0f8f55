"""How much of a period's trading time has no data. See "Periods that lost data" in docs/operating.md."""

from datetime import date, time
from statistics import median_high

import numpy as np

from ted_stream.market.durations import DAY, HOUR, MINUTE, NEVER
from ted_stream.market.hours import ONE_DAY
from ted_stream.market.increments import Increments
from ted_stream.market.inferred_hours import InferredHours
from ted_stream.market.sampling import Sampling

MOST_LOST = 0.5  # of a period that is still complete; a half day stays under it

_SHORTEST_NIGHT = 6 * HOUR
_LUNCH = time(11), time(13, 45)
_FRIDAY, _SATURDAY = 4, 5


class Coverage:
    """The open period's trading time with increments and without. Time before the first data is neither."""

    def __init__(self, sampling: Sampling, inferred: InferredHours) -> None:
        self._sampling, self._hours, self._inferred = sampling, sampling.hours, inferred
        self.covered = self.lost = 0

    def add(self, rows: Increments, last: int, start: int, end: int) -> None:
        """Take increments of the period (start, end], the one before them having ended at `last`."""
        before = np.concatenate([[last], rows.end[:-1]])
        holes = rows.start - before > self._pause(start, end)
        self.covered += int((rows.end - np.maximum(np.where(holes, rows.start, before), start)).sum())
        for since, until in zip(before[holes].tolist(), rows.start[holes].tolist(), strict=True):
            if since != NEVER and until > start:
                self.lost += self._trading(since, until, start, ended=True)

    def close(self, last: int, start: int, end: int, rows: int, days: list[date]) -> float:
        """The share lost by a period that has reached its end, with `rows` increments on `days`."""
        if self._sampling.every > DAY:
            return 0.0
        if self._sampling.daily:
            return self._shortfall(rows, days)
        lost = self.lost + (end - last > self._pause(start, end)) * self._trading(
            last, end, start, ended=False
        )
        share = lost / max(lost + self.covered, 1)
        whole_days = end - start > 0.9 * DAY and not self._hours.calendar
        return max(share, self._shortfall(rows, days)) if whole_days else share

    def _pause(self, start: int, end: int) -> int:
        """The longest that a thin market may go without an increment."""
        return max(2 * self._sampling.every, min(30 * MINUTE, (end - start) // 10))

    def _trading(self, since: int, until: int, start: int, *, ended: bool) -> int:
        """How much of a hole after `start` was surely trading time. One that has not `ended` may be a night."""
        hours, first = self._hours, max(since, start)
        if hours.calendar:
            opens, closes = hours.sessions(hours.day_of(first) - ONE_DAY, hours.day_of(until) + ONE_DAY)
            return int((np.minimum(closes, until) - np.maximum(opens, first)).clip(0).sum())
        began, over = hours.local(since), hours.local(until)
        whole = [day for day in self._inferred.days if day.rows * self._sampling.every >= 0.98 * DAY]
        weekend = max(began.weekday(), hours.local(first).weekday(), over.weekday()) >= _FRIDAY
        if any(not weekend or date.fromordinal(day.ordinal).weekday() == _SATURDAY for day in whole):
            return until - first
        lunch = _LUNCH[0] <= began.time() and began.time() <= over.time() <= _LUNCH[1]
        return (until - first) * (ended and until - since < _SHORTEST_NIGHT and not lunch)

    def _shortfall(self, rows: int, days: list[date]) -> float:
        """The share by which `rows` fall short of what such days have had."""
        known, usual = self._inferred.days, 0
        for day in days:
            alike = [each.rows for each in known if (day.toordinal() - each.ordinal) % 7 == 0]
            if not alike and day.weekday() < _SATURDAY:
                alike = [each.rows for each in known]
            if self._hours.calendar and not len(self._hours.sessions(day, day)[0]):
                continue
            usual += median_high(alike or [0])
        return max(1 - rows / usual, 0.0) if usual else 0.0
