"""The settings that decide which increments come out of given ticks."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from numbers import Integral

from ted_stream.errors import InputError
from ted_stream.market.durations import DAY, MINUTE, MONTH, format_duration, parse_duration
from ted_stream.market.hours import Hours, find_calendar

Duration = str | timedelta

FEWEST_INCREMENTS = 4
MOST_INCREMENTS = 100_000_000  # in a period: a month at 30ms, a day at 1ms
_LONGEST_DAYS = {"day": 1, "week": 7, "month": 31, "quarter": 92, "year": 366}


@dataclass(frozen=True)
class Sampling:
    """The grid, the periods and what counts as a gap. Lengths are nanoseconds. Build it with `parse`."""

    every: int
    period: str | int  # "day", "week", "month", "quarter", "year", a duration as text, or a count
    zone: str = "UTC"
    calendar: str | None = None
    max_gap: int | None = None
    stale: int | None = None

    @classmethod
    def parse(
        cls,
        every: Duration,
        period: Duration | int,
        zone: str | None = None,
        calendar: str | None = None,
        max_gap: Duration | None = None,
        stale: Duration | None = None,
    ) -> "Sampling":
        """Check settings as users give them. A calendar brings its own zone."""
        step = parse_duration({"monthly": "1mo", "quarter": "3mo"}.get(str(every), every), "--every")
        if step > DAY and step % DAY and step % MONTH:
            raise InputError(
                f"--every must be at most a day, or a whole number of days or months, not {every}"
            )
        if calendar is not None:
            calendar, zone = find_calendar(calendar)
        sampling = cls(
            every=step,
            period=_parse_period(period, step),
            zone=zone or "UTC",
            calendar=calendar,
            max_gap=None if max_gap is None else parse_duration(max_gap, "--max-gap"),
            stale=None if stale is None else parse_duration(stale, "--stale"),
        )
        sampling.hours  # noqa: B018 (refuses an unknown zone now)
        return sampling

    @cached_property
    def hours(self) -> Hours:
        return Hours(self.zone, self.calendar)

    @property
    def daily(self) -> bool:
        """Whether increments are a day or longer, and so must span nights and weekends."""
        return self.every >= DAY

    @property
    def gap_limit(self) -> int:
        """A run of intervals without a tick is a gap once it is this long."""
        return self.max_gap or (7 * DAY if self.daily else min(10 * self.every, MINUTE))

    @property
    def stale_limit(self) -> int:
        """A symbol's last price stands for at most this long a run of intervals without a tick of its own."""
        return self.stale or max(2 * self.every, 5 * MINUTE)

    def edges(self, first: date, last: date) -> list[int]:
        """The midnights from day `first` until `last` that part a grid of days or months."""
        days = map(date.fromordinal, range(first.toordinal(), last.toordinal()))
        if self.every % MONTH == 0:
            months = self.every // MONTH
            chosen = (day for day in days if day.day == 1 and (12 * day.year + day.month - 1) % months == 0)
        else:
            chosen = (
                day for day in days if (day.toordinal() - 1) % max(self.every // DAY, 1) == 0
            )  # from a Monday
        return [self.hours.midnight(day) for day in chosen]

    def describe(self) -> dict[str, object]:
        """The settings by the names of their flags."""
        return {
            "--every": format_duration(self.every),
            "--period": self.period,
            "--calendar": self.calendar,
            "--tz": self.zone,
            "--max-gap": self.max_gap and format_duration(self.max_gap),
            "--stale": self.stale and format_duration(self.stale),
        }


def _parse_period(value: Duration | int, every: int) -> str | int:
    text = str(value).strip().lower()
    period: str | int
    if text in _LONGEST_DAYS:
        period, increments = text, _LONGEST_DAYS[text] * DAY // every
    elif isinstance(value, Integral) or (text.isdecimal() and len(text) < 20):
        period = increments = int(text) if text.lstrip("-").isdecimal() else 0
    else:
        try:
            length = parse_duration(value if isinstance(value, timedelta) else str(value), "--period")
        except InputError:
            raise InputError(
                f"--period must be {', '.join(_LONGEST_DAYS)}, a duration such as 6h, "
                f"or a count of increments, not {value!r}"
            ) from None
        period, increments = "day" if length == DAY else format_duration(length), length // every
    if not FEWEST_INCREMENTS <= increments <= MOST_INCREMENTS:
        raise InputError(
            f"--period {value} at --every {format_duration(every)} gives a period {increments:,} increments; "
            f"it needs at least {FEWEST_INCREMENTS} and may have at most {MOST_INCREMENTS:,}"
        )
    return period
