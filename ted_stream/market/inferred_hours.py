"""What the days seen so far tell of a market's hours, for when no calendar is given."""

from datetime import date
from statistics import median_high
from typing import NamedTuple

from ted_stream.arrays import State
from ted_stream.storage.keys import expect_keys

_DAYS_KEPT = 21


class Day(NamedTuple):
    ordinal: int
    rows: int
    early: int  # nanoseconds from the day's last increment to midnight


class InferredHours:
    """The last few finished days that had increments."""

    def __init__(self) -> None:
        self._days: list[Day] = []
        self.seen = 0

    def add(self, day: Day) -> None:
        self._days = [*self._days, day][-_DAYS_KEPT:]
        self.seen += 1

    @property
    def days(self) -> list[Day]:
        return list(self._days)

    def rows_a_day(self) -> int | None:
        """None while all that is known is part of a day in a market that may never close."""
        if self.seen == 0 or (self.seen == 1 and self._days[0].early == 0):
            return None
        # The first day counts only while it is alone: the input may have begun in the middle of it.
        return median_high(day.rows for day in self._days[-min(max(self.seen - 1, 1), 7) :])

    def trades_on(self, day: date) -> bool:
        """Monday to Friday, and a day of the weekend if the last such day did."""
        if day.weekday() < 5 or not self._days:
            return True
        first, last = self._days[0].ordinal, self._days[-1].ordinal
        previous = last - (last - day.toordinal()) % 7
        if previous < first:
            return self._days[-1].early == 0
        return any(each.ordinal == previous for each in self._days)

    def has_closed(self, day: date, early: int) -> bool:
        """Whether trading has run no later, on recent days like this one, than `early` before midnight."""
        alike = [each for each in self._days if (day.toordinal() - each.ordinal) % 7 == 0] or self._days
        return early <= min((each.early for each in alike), default=0)

    def state(self) -> State:
        return {"days": [[day.ordinal, day.rows, day.early] for day in self._days], "seen": self.seen}

    def restore(self, state: State) -> None:
        expect_keys(state, "the inferred trading hours", "days", "seen")
        self._days, self.seen = [Day(*day) for day in state["days"]], state["seen"]
