"""Each choice of target, instruments and size, followed from window to window. There are m instruments."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ted_stream.arrays import Floats, State
from ted_stream.estimator.refit.rows import WindowRows
from ted_stream.estimator.results.window import WindowClosed
from ted_stream.estimator.trading.selection import Evidence, next_hedge
from ted_stream.storage.keys import expect_keys

# A row's weight halves in this share of a period, or of this many windows if that is longer.
_HALF_LIFE, _FEWEST_WINDOWS = 0.85, 32
# Rows count mostly as levelled, which estimates best, and a little as raw, in which errors are felt.
_EMPHASIS = 0.5
_STALE = 0.25  # the share of zeros from which bars are plainly stale


class Choice(NamedTuple):
    """By position."""

    target: int
    using: tuple[int, ...] | None
    at_most: int | None


@dataclass(frozen=True)
class History:
    """What the stream has kept."""

    windows: Sequence[WindowClosed]
    kept: Sequence[WindowRows]
    since: Sequence[int]  # each target's first row that counts
    hedges: Floats  # (T, p), the method's own
    period: int  # in windows
    rolling: int

    @property
    def decay(self) -> float:
        return float(0.5 ** (1 / (_HALF_LIFE * max(self.period, _FEWEST_WINDOWS))))


@dataclass(eq=False)
class _Sums:
    """Of the instruments alone, so that the choices which began together can share them."""

    origin: tuple[int, int]  # the first row, and the window at which they were begun
    private: bool  # they leave out the rows that one target lacks: after a trade, nothing can stand in for it
    gram: Floats
    weight: float = 0.0
    squared_weight: float = 0.0


@dataclass(eq=False)
class Follower:
    held: Floats  # (m,), NaN until there is a hedge
    cross: Floats
    total: float = 0.0
    sums: _Sums | None = None
    # Squared hedging errors, squared increments and absolute changes of the betas: in all, and lately.
    scores: Floats = field(default_factory=lambda: np.zeros(3))
    scored: int = 0
    recent: Floats = field(default_factory=lambda: np.empty((0, 3)))

    def r2(self, windows: int | None = None) -> float:
        error, variation, _ = self.scores if windows is None else self.recent[-windows:].sum(axis=0)
        return float(1 - error / variation) if variation > 0 else math.nan

    @property
    def turnover(self) -> float:
        return float(self.scores[2] / self.scored) if self.scored else math.nan


class Followers:
    def __init__(self, factors: Sequence[Hashable], targets: Sequence[Hashable]) -> None:
        self._factors, self._targets = list(factors), list(targets)
        self._followed: dict[Choice, Follower] = {}

    def __len__(self) -> int:
        return len(self._followed)

    def follow(self, choice: Choice, history: History) -> Follower:
        if choice not in self._followed:
            size = len(self._columns(choice))
            self._followed[choice] = Follower(np.full(size, np.nan), np.zeros(size))
            self._renew(choice, history)
        return self._followed[choice]

    def betas(self, choice: Choice) -> Floats:
        """(p,), of a choice that is followed."""
        held = self._followed[choice].held
        betas = np.full(len(self._factors), np.nan if np.isnan(held).any() else 0.0)
        betas[self._columns(choice)] = held
        return betas

    def advance(self, x: Floats, y: Floats, timed: bool, history: History) -> None:
        """Score each hedge on the raw increments of the window that has just been kept, and move it on.

        `timed` says that the prices came from ticks, whose ages are known.
        """
        last = history.kept[-1]
        if last.realigned and len(last.x) < len(x) and not timed and np.mean(x == 0) < _STALE:
            # The lag was only inferred, and the few rows that correcting it leaves choose lines badly.
            scale = float(np.median(last.scale))
            raw = replace(WindowRows.plain(x / scale, y / scale), scale=np.full(len(x), scale))
            history = replace(history, kept=[*history.kept[:-1], raw])
        updated: set[_Sums] = set()
        for choice, follower in self._followed.items():
            if follower.sums is not None:
                if follower.sums not in updated:
                    updated.add(follower.sums)
                    self._add_factors(follower.sums, choice, history, -1)
                self._add_target(choice, history, -1)
        x = np.nan_to_num(x)
        for choice, follower in self._followed.items():
            held, target = follower.held, y[:, choice.target]
            self._renew(choice, history)
            if not np.isnan(held).any():
                error = np.nansum((target - x[:, self._columns(choice)] @ held) ** 2)
                scores = np.array([error, np.nansum(target**2), np.abs(follower.held - held).sum()])
                follower.scores, follower.scored = follower.scores + scores, follower.scored + 1
                follower.recent = np.vstack([follower.recent, scores])[-history.rolling :]

    def forget(self, target: int) -> None:
        for choice, follower in self._followed.items():
            if choice.target == target:
                follower.sums = None

    def state(self) -> State:
        shared = list(dict.fromkeys(each.sums for each in self._followed.values() if each.sums))
        sums = [
            {
                "origin": each.origin,
                "private": each.private,
                "gram": each.gram,
                "weights": [each.weight, each.squared_weight],
            }
            for each in shared
        ]
        choices = [
            {
                "target": self._targets[choice.target],
                "instruments": [self._factors[column] for column in self._columns(choice)],
                "any_factor": choice.using is None,
                "at_most": choice.at_most,
                "held": each.held,
                "cross": each.cross,
                "total": each.total,
                "sums": each.sums and shared.index(each.sums),
                "scores": each.scores,
                "scored": each.scored,
                "recent": each.recent,
            }
            for choice, each in self._followed.items()
        ]
        return {"sums": sums, "choices": choices}

    def restore(self, state: State) -> None:
        """Choices go by name, so they outlive a change of the stream's symbols as far as they can."""
        expect_keys(state, "the traded hedges", "sums", "choices")
        for each in state["sums"]:
            expect_keys(each, "a traded hedge's sums", "origin", "private", "gram", "weights")
        shared = [
            _Sums(tuple(each["origin"]), each["private"], each["gram"], *each["weights"])
            for each in state["sums"]
        ]
        place = {name: column for column, name in enumerate(self._factors)}
        for each in state["choices"]:
            expect_keys(
                each, "a traded hedge", "target", "instruments", "any_factor", "at_most", "held", "cross",
                "total", "sums", "scores", "scored", "recent",
            )  # fmt: skip
            target, names = _name(each["target"]), list(map(_name, each["instruments"]))
            if target not in self._targets or not (each["any_factor"] or set(names) <= set(place)):
                continue
            using = None if each["any_factor"] else tuple(sorted(place[name] for name in names))
            choice = Choice(self._targets.index(target), using, each["at_most"])
            sums = None if each["sums"] is None else shared[each["sums"]]
            held, now = each["held"], [self._factors[column] for column in self._columns(choice)]
            if now != names:
                by_name = dict(zip(names, held, strict=True))
                held, sums = np.array([by_name.get(name, 0 * held[0]) for name in now]), None
            scores = each["scores"], each["scored"], each["recent"]
            self._followed[choice] = Follower(held, each["cross"], each["total"], sums, *scores)

    def _columns(self, choice: Choice) -> list[int]:
        return list(range(len(self._factors)) if choice.using is None else choice.using)

    def _renew(self, choice: Choice, history: History) -> None:
        follower = self._followed[choice]
        if follower.sums is None:
            self._begin(choice, history)
        if (sums := follower.sums) is None or not sums.weight:
            return
        last = history.kept[-1]
        present = np.asarray(~last.absent[len(last.absent) // 2 :, self._columns(choice)].all(axis=0))
        rows = sums.weight**2 / sums.squared_weight / last.overlap[choice.target]
        evidence = Evidence(sums.gram, follower.cross, follower.total, rows, present)
        follower.held = next_hedge(evidence, follower.held, choice.at_most or len(present))

    def _begin(self, choice: Choice, history: History) -> None:
        """Sum the kept windows from the first in which the target, as it is now, was present."""
        follower, since = self._followed[choice], history.since[choice.target]
        places = [
            place
            for place, (window, rows) in enumerate(zip(history.windows, history.kept, strict=True))
            if window.stop > since and rows.used[choice.target].any()
        ]
        if not places:
            return
        size, counted = len(follower.held), range(places[0], len(history.kept))
        origin = max(history.windows[places[0]].start, since), history.windows[-1].index
        for other, each in self._followed.items():
            alike = other.using == choice.using and each.sums and each.sums.origin == origin
            if alike and not (since or history.since[other.target]):
                follower.sums = each.sums
        if follower.sums is None:
            follower.sums = _Sums(origin, since > 0, np.zeros((size, size)))
            for place in counted:
                self._add_factors(follower.sums, choice, history, place)
        follower.cross, follower.total = np.zeros(size), 0.0
        for place in counted:
            self._add_target(choice, history, place)

    def _add_factors(self, sums: _Sums, choice: Choice, history: History, place: int) -> None:
        weights, decay = _weights(history, place, sums, choice.target), history.decay
        x = history.kept[place].x[:, self._columns(choice)] * np.sqrt(weights)[:, None]
        sums.gram = decay * sums.gram + x.T @ x
        sums.weight = decay * sums.weight + float(weights.sum())
        sums.squared_weight = decay**2 * sums.squared_weight + float(weights @ weights)

    def _add_target(self, choice: Choice, history: History, place: int) -> None:
        follower, rows, target = self._followed[choice], history.kept[place], choice.target
        assert follower.sums is not None
        # The gram has every row, so where the target was absent it is taken to have moved as expected.
        y = np.where(rows.used[target], rows.y[target], rows.x @ np.nan_to_num(history.hedges[target]))
        weighted = y * _weights(history, place, follower.sums, target)
        follower.cross = history.decay * follower.cross + (weighted @ rows.x)[self._columns(choice)]
        follower.total = history.decay * follower.total + float(weighted @ y)


def _weights(history: History, place: int, sums: _Sums, target: int) -> Floats:
    window, weights = history.windows[place], history.kept[place].scale ** _EMPHASIS
    early = max(sums.origin[0] - window.start, 0) / (window.stop - window.start)
    weights[: math.ceil(early * len(weights))] = 0.0
    return weights * history.kept[place].used[target] if sums.private else weights


def _name(saved: Any) -> Hashable:
    """JSON turns a tuple into a list."""
    return tuple(saved) if isinstance(saved, list) else saved
