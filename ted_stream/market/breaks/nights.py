"""Telling a night or a weekend from a lunch break or an outage."""

import numpy as np

from ted_stream.arrays import Bools, Ints, State
from ted_stream.market.durations import DAY, MINUTE
from ted_stream.market.hours import ONE_DAY
from ted_stream.market.sampling import Sampling
from ted_stream.storage.keys import expect_keys

_HOUR = 60 * MINUTE
_SLOT = 30 * MINUTE
_SLOTS_A_DAY = DAY // _SLOT
_DAYS_KEPT = 14
# Trading time that a night may take in at either end. It also covers a change of the clocks.
_MISSED = _HOUR
_SHORTEST, _SHORTEST_UNGUIDED = 3 * _HOUR, 8 * _HOUR
_WEEKEND = 40 * _HOUR, 4 * DAY
_SATURDAY_NOON = (2 * DAY + 12 * _HOUR) // _SLOT  # the first one of 1970, in UTC


class Nights:
    """Asks the calendar or, without one, the half hours in which prices have lately moved."""

    def __init__(self, sampling: Sampling) -> None:
        self._sampling = sampling
        self._slots = np.empty(0, np.int64)  # half hours since 1970 that traded, in order

    def learn(self, start: Ints, end: Ints) -> None:
        """Note intervals in which the market was open."""
        if self._sampling.calendar or self._sampling.daily or not len(end):
            return
        first, last = start // _SLOT, (end - 1) // _SLOT
        if len(self._slots) and self._slots[-1] == last[-1]:
            return
        covered = [np.minimum(first + step, last) for step in range(int((last - first).max()) + 1)]
        slots = np.unique(np.concatenate([self._slots, *covered]))
        ages = last[-1] - slots  # below zero only after a state has been rewound
        self._slots = slots[(ages >= 0) & (ages < _DAYS_KEPT * _SLOTS_A_DAY)]

    def is_night(self, since: int, until: int) -> bool:
        """Whether a gap runs from about one day's close to about the next day's open."""
        if self._sampling.daily or until - since < _SHORTEST:
            return False
        if self._sampling.calendar:
            hours = self._sampling.hours
            opens, closes = hours.sessions(hours.day_of(since) - ONE_DAY, hours.day_of(until) + ONE_DAY)
            missed = np.maximum(np.minimum(closes, until) - np.maximum(opens, since), 0)
            return bool(missed.sum() <= _MISSED)
        if not len(self._slots) or self._slots[-1] - self._slots[0] < _SLOTS_A_DAY - 1:
            return until - since >= _SHORTEST_UNGUIDED and not self._misses_trading(since, until)
        return not self._misses_trading(since, until) or self._is_weekend(since, until)

    def state(self) -> State:
        return {"slots": self._slots}

    def restore(self, state: State) -> None:
        expect_keys(state, "the nights", "slots")
        self._slots = np.array(state["slots"], np.int64)

    def _usual(self) -> Bools:
        """The half hours of the day that trade on most days."""
        days = np.bincount(self._slots % _SLOTS_A_DAY, minlength=_SLOTS_A_DAY)
        return np.asarray(2 * days >= max(days.max(), 1))

    def _misses_trading(self, since: int, until: int) -> bool:
        """Only the ends count: a whole day without prices is taken for a holiday."""
        usual, steps = self._usual(), np.arange(_MISSED // _SLOT + 1)
        ends = -(-since // _SLOT) + steps, until // _SLOT - 1 - steps
        return any(usual[slots % _SLOTS_A_DAY].all() for slots in ends)

    def _is_weekend(self, since: int, until: int) -> bool:
        """Of a market that trades around the clock on weekdays, as currencies do."""
        week = 7 * _SLOTS_A_DAY
        covers_saturday = (_SATURDAY_NOON - since // _SLOT) % week < (until - since) // _SLOT
        return bool(
            _WEEKEND[0] <= until - since <= _WEEKEND[1]
            and covers_saturday
            and self._usual().mean() > 0.9
            and not (self._slots % week == _SATURDAY_NOON).any()
        )
