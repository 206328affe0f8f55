"""Finds stamps that are not the time of their prices, such as that of a bar's arrival. k rows, p factors, T targets.

If one symbol's tick is older than another's by d rows, its next return holds d of the other's last one, and if it
is younger, the other way round. Bounce and a trend add alike to both products, so their difference is d times
the covariance, or zero if the ages mean nothing. The likelier of the two is believed.
"""

import numpy as np

from ted_stream.arrays import Bools, Floats, Ints, State
from ted_stream.estimator.algebra.linear import each_times
from ted_stream.estimator.leadlag.lags import DECAY, standardised
from ted_stream.storage.keys import expect_keys

# Stamps go by a timer if this share of the rows has one, and their ages vary by under this share of their mean.
# Those of trades vary by all of it or more. They are never doubted: real ones show only part of this lag.
BUSY, STEADY = 0.95, 0.8
PROOF = 4.0  # the log of the odds that a target's ages need, beside factors whose stamps are labels


def on_timer(ages: Floats) -> Bools:
    """The symbols (m,) whose `ages` (k, m) are those of bars or snapshots."""
    count = np.count_nonzero(~np.isnan(ages), axis=0)
    steady = count * np.nansum(ages**2, axis=0) <= (1 + STEADY**2) * np.nansum(ages, axis=0) ** 2
    return np.asarray(steady & (count >= BUSY * len(ages)))


class Labels:
    """Decaying sums of the lags as found and as due from the ages, both weighted by due / variance."""

    def __init__(self, n_targets: int) -> None:
        self._factors, self._targets = np.zeros(2), np.zeros((n_targets, 2))

    def erase(self, x: Floats, y: Floats, ages: Floats, raw: Floats, gaps: Bools, pilot: Floats) -> Bools:
        """Zero the `ages` (k, p + T) that the increments contradict, if the `raw` ones go by a timer.

        Returns those targets, (T,).
        """
        p = x.shape[1]
        if len(x) < 2 or not (ages > 0).any() or not (timer := on_timer(raw))[:p].any():
            return np.zeros(len(pilot), np.bool_)
        theirs, own = ages[:, :p].T, ages[:, p:].T
        doubted = self._erase_factors(x.T, theirs, np.flatnonzero(timer[:p]), gaps)
        x = np.nan_to_num(x.T)
        size = pilot**2 * (x**2).sum(axis=1)
        size /= np.maximum(size.sum(axis=1, keepdims=True), 1e-300)
        judged = timer[p:] & ((size * ~timer[:p]).sum(axis=1) < 0.1)
        older = own - each_times(size, np.nan_to_num(theirs))
        new = _lags(y.T, each_times(pilot, x), older, gaps)
        self._targets = np.where(
            (judged & (new[:, 1] > 0))[:, None], DECAY * self._targets + new, self._targets
        )
        found, due = self._targets.T
        labelled = judged & (found < due / 2 + PROOF * doubted)
        own[labelled] *= 0.0
        return np.asarray(labelled)

    def _erase_factors(self, x: Floats, ages: Floats, judged: Ints, gaps: Bools) -> bool:
        """Hold each `judged` factor of x (p, k) against the one most like it, if that is beyond chance."""
        if len(judged) > 1 and (ages[judged] > 0).any():
            each, k = standardised(np.nan_to_num(x[judged])), x.shape[1]
            likeness = np.abs(each @ each.T) * (1 - np.eye(len(judged))) / k
            sure = likeness.max(axis=1) > np.tanh((np.sqrt(2 * np.log(len(judged))) + 2) / np.sqrt(k))
            one, other = judged[sure], judged[likeness.argmax(axis=1)[sure]]
            new = _lags(x[one], x[other], ages[one] - ages[other], gaps)
            self._factors = DECAY * self._factors + new.sum(axis=0)
        found, due = self._factors
        ages[judged] *= found >= due / 2
        return bool(found < due / 2)

    def state(self) -> State:
        return {"factors": self._factors, "targets": self._targets}

    def restore(self, state: State) -> None:
        expect_keys(state, "the stamps' lags", "factors", "targets")
        self._factors, self._targets = np.array(state["factors"]), np.array(state["targets"])


def _lags(moves: Floats, signal: Floats, older: Floats, gaps: Bools) -> Floats:
    """Found and due (m, 2), for `moves` (m, k) that are so much `older` than their `signal`. Any may hold NaN."""
    ticked = ~np.isnan(moves + signal + older)
    moves, signal = (standardised(np.where(ticked, each, 0.0)) for each in (moves, signal))
    linked = ticked[:, 1:] & ticked[:, :-1] & ~gaps[1:]
    found = (moves[:, 1:] * signal[:, :-1] - moves[:, :-1] * signal[:, 1:]) * linked
    due = (moves * signal).mean(axis=1, keepdims=True) * np.where(linked, older[:, :-1], 0.0)
    weight = due / np.maximum((found**2).mean(axis=1, keepdims=True), 1e-3)
    return np.column_stack([(weight * found).sum(axis=1), (weight * due).sum(axis=1)])
