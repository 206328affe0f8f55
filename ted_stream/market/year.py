"""How many increments a year of a market holds, which is what annualises a volatility."""

import math
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from statistics import median_high, median_low

from ted_stream.market.durations import DAY, MINUTE
from ted_stream.market.hours import Hours
from ted_stream.market.inferred_hours import Day, InferredHours
from ted_stream.market.sampling import Sampling

_DAYS_A_YEAR = 365
_WEEKS_WITH_HOLIDAYS = 252 / 5  # for a market that closes at all: the usual 252 days of five a week
_SHORTEST_SESSION, _LONGEST_SESSION = 3 * 60 * MINUTE, 17 * 60 * MINUTE
_LULL = 10 * MINUTE  # a market whose last trade is this near midnight did not close


def rows_a_year(sampling: Sampling, seen: InferredHours, today: Day, *, over: bool, ended: bool) -> float:
    """From the calendar, or else from the days so far; NaN while they do not tell the market's hours.

    `today` is the day of the last increment. `over` says that its midnight has passed, and `ended` that the
    input has.
    """
    every = sampling.every
    if every > DAY:
        return _DAYS_A_YEAR * DAY / every
    days = [*seen.days, today] if over else seen.days
    # The input may have begun in the middle of its first day.
    whole = days[1:] if seen.seen == len(seen.days) else days
    if sampling.calendar is not None:
        year = date.fromordinal(today.ordinal).year
        sessions, rows = _calendar_year(sampling.zone, sampling.calendar, year, every)
        return sessions * median_high(day.rows for day in whole) if whole else rows
    if whole:
        return _from_days(whole, days[0], today, endless=not sampling.daily)
    first = days[0] if days else today
    elapsed, traded = DAY - first.early, first.rows * every
    if not sampling.daily and (first.early <= _LULL or traded >= min(elapsed - every, _LONGEST_SESSION)):
        return _DAYS_A_YEAR * DAY / every
    if traded >= _SHORTEST_SESSION and (days or ended):
        return 5 * _WEEKS_WITH_HOLIDAYS * max(first.rows, today.rows)
    return math.nan


def _from_days(days: Sequence[Day], first: Day, today: Day, *, endless: bool) -> float:
    """A week is summed from each weekday's median, so holidays, half days and odd Saturdays do not count."""
    rows = {day.ordinal: day.rows for day in days}
    usual = median_high(rows.values())
    by_weekday: list[list[int]] = [[] for _ in range(7)]
    for ordinal in range(first.ordinal, today.ordinal + 1):
        if ordinal in rows or first.ordinal < ordinal < today.ordinal:
            by_weekday[date.fromordinal(ordinal).weekday()].append(rows.get(ordinal, 0))
    all_night = endless and all(day.early <= _LULL for day in days)
    known = [
        median_low(each) for each in by_weekday[5:] if len(each) >= (1 if all_night or not endless else 2)
    ]
    weekend = [median_low(each) if each else usual * all_night for each in by_weekday[5:]]
    if not any(known) and not all_night:
        return 5 * _WEEKS_WITH_HOLIDAYS * usual
    week = [median_high(each) if each else usual for each in by_weekday[:5]] + weekend
    return sum(week) * (_DAYS_A_YEAR / 7 if all(weekend) else _WEEKS_WITH_HOLIDAYS)


@lru_cache(maxsize=8)
def _calendar_year(zone: str, calendar: str, year: int, every: int) -> tuple[int, int]:
    """A year's trading days and increments."""
    hours = Hours(zone, calendar)
    opens, closes = hours.sessions(date(year, 1, 1), date(year, 12, 31))
    days = len({hours.day_of(close) for close in closes.tolist()})
    return days, days if every == DAY else int(-((opens - closes) // every).sum())
