"""Betas that shift, and factors that enter or leave. docs/alerts.md gives the method."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from ted_stream.arrays import Floats, State
from ted_stream.estimator.results.integral import FREEDOM_PER_ROW
from ted_stream.outputs.alerts.alert import Finding, Kind
from ted_stream.outputs.alerts.levels import DEPTH, VARIANCE_MEMORY, WARM_UP, Levels, Mean
from ted_stream.outputs.alerts.shown import Beta, Shown
from ted_stream.storage.keys import expect_keys


class Contrast(NamedTuple):
    """The last `recent` windows against `earlier` ones, with `skipped` between them."""

    recent: int
    skipped: int
    earlier: int


class Move(NamedTuple):
    old: float
    new: Beta
    was_held: bool
    since: int  # windows at the new level


# A shift inside a window blurs that window, which is why some contrasts skip one.
CONTRASTS = tuple(Contrast(*each) for each in ((1, 0, 2), (1, 1, 1), (2, 0, 2), (2, 1, 12), (6, 0, 18)))
SCATTER_MEMORY = 64
SCATTER_CLIP = 3.0  # in deviations: one shift must not hide the next
SETTLING = 3  # windows after an alert in which a further move the same way is the same shift
UNDOING = 0.7  # of the usual bar, for a move back in that time
# A contrast that reaches this share of its bar is enough if the filter is this sure of a step as well.
NEARLY, SURE_STEP = 0.75, 0.99
PLAUSIBLY_ZERO = 2.0  # deviations
_FEWEST_SCORES = 3
_EARLY_DOUBT = 8  # after this many windows, the excess scatter of a factor that is not held counts double
_QUOTED = 6  # windows behind the level from which an alert says that a beta moved


class Shifts:
    """`held` marks the factors to which each target is exposed. Arrays are (targets, factors)."""

    def __init__(self, levels: Levels, false_alarms: float, min_shift: float) -> None:
        self._levels, self._false_alarms, self._min_shift = levels, false_alarms, min_shift
        shape = levels.seen.shape
        self.held = np.zeros(shape, bool)
        self._settling = np.zeros(shape, np.int64)  # windows left, signed by the last shift's direction
        self._scatter = np.ones((len(CONTRASTS), *shape))  # mean square of each standardised contrast
        self._scored = np.zeros((len(CONTRASTS), *shape))
        self._calibrate()

    def inflation(self, windows: int) -> Floats:
        """How many times its sampling variance a mean of about `windows` windows has lately varied by."""
        nearest = min(range(len(CONTRASTS)), key=lambda number: abs(CONTRASTS[number].recent - windows))
        return np.asarray(self._inflation[nearest])

    def update(self, rows: int, windows_per_period: float, shown: Shown | None) -> list[Finding]:
        """Test the window that `levels` has just taken, which had `rows` increments.

        Spot betas tell whether a factor's own beta has moved, whatever stand-ins do. What is `shown` must
        have moved too, and gives the figures.
        """
        chance = min(self._false_alarms / windows_per_period, 0.1)
        freedom = max(FREEDOM_PER_ROW * rows, 1.0) * VARIANCE_MEMORY / 2
        self._calibrate()
        noise, wander = self._noise_bar(chance / len(CONTRASTS), freedom), float(-ndtri(chance / 2))
        tests = [self._test(number, noise, wander) for number in range(len(CONTRASTS))]
        strength = np.array([test[0] for test in tests])
        moves: dict[tuple[int, int], Move | None] = {}
        for target, factor in np.argwhere(strength.max(axis=0) > (1 if shown is None else NEARLY)).tolist():
            number = int(strength[:, target, factor].argmax())
            moves[target, factor] = self._move(target, factor, number, *tests[number][1:])
        if shown is not None:
            # Moves of one age look back at the same windows, whose sums are dear and kept only for a moment.
            for _, cell, move in sorted((move.since, cell, move) for cell, move in moves.items() if move):
                moves[cell] = self._as_shown(*cell, move, strength[:, cell[0], cell[1]].max() > 1, shown)
        found = [each for cell, move in moves.items() if move for each in self._announce(*cell, move)]
        found += self._membership(chance, freedom, shown)
        self._settling -= np.sign(self._settling) * self._levels.latest
        return found

    def state(self) -> State:
        return {
            "held": self.held,
            "settling": self._settling,
            "scatter": self._scatter,
            "scored": self._scored,
        }

    def restore(self, state: State) -> None:
        expect_keys(state, "the shift tests", "held", "settling", "scatter", "scored")
        self.held = state["held"].copy()
        self._settling = state["settling"].copy()
        self._scatter = state["scatter"].copy()
        self._scored = state["scored"].copy()

    def _calibrate(self) -> None:
        """Set what each beta's variance is to be multiplied by, and the part of that which its target shares.

        Factors that are not held do not wander, so their scatter shows how far the standard errors fall short.
        """
        absent = ~self.held & (self._scored > 0)
        logs = np.log(np.maximum(self._scatter, 1e-3), where=absent, out=np.zeros(absent.shape))
        count = np.maximum(absent.sum(axis=2, keepdims=True), 1)
        self._shared = np.maximum(np.exp(logs.sum(axis=2, keepdims=True) / count), 1.0)
        early = np.where(self.held, 0, _EARLY_DOUBT / np.maximum(self._scored, 1))
        self._inflation = 1 + (np.maximum(self._scatter, self._shared) - 1) * (1 + early)

    def _noise_bar(self, chance: float, freedom: float) -> Floats:
        """Bonferroni's rule: half of a target's chance is for the factors it holds, half for the rest."""
        held = self.held.sum(axis=1, keepdims=True)
        few, many = (
            _quantile(freedom, chance / 2 / np.maximum(count, 1))
            for count in (held, self.held.shape[1] - held)
        )
        return np.where(self.held, few, many)

    def _test(self, number: int, noise: Floats, wander: float) -> tuple[Floats, Mean, Mean]:
        """A contrast's size as a multiple of what raises an alert, with its two means."""
        levels, (recent, skipped, earlier) = self._levels, CONTRASTS[number]
        now, before = levels.mean(0, recent), levels.mean(recent + skipped, earlier)
        valid = levels.latest & (before.windows > 0)
        change = np.where(valid, now.value - before.value, 0.0)
        score = np.abs(change) / np.sqrt(now.variance + before.variance)

        scatter, scored = self._scatter[number], self._scored[number]
        floor = noise * np.sqrt(self._shared[number])
        bar = np.maximum(floor, np.where(self.held, wander, noise) * np.sqrt(self._inflation[number]))
        # Whoever was told of a move must hear if it is undone, though the move has made the beta look restless.
        bar = np.where(self._settling * change < 0, np.maximum(floor, UNDOING * bar), bar)
        testable = (levels.seen > WARM_UP) & (scored >= _FEWEST_SCORES) & (np.abs(change) >= self._min_shift)
        testable &= (now.windows >= 2) if recent > 1 else self.held
        strength = np.where(testable, score / bar, 0.0)

        ceiling = np.where(scored >= _FEWEST_SCORES, SCATTER_CLIP**2 * np.maximum(scatter, 1), np.inf)
        scored += valid
        scatter += valid * (np.minimum(score**2, ceiling) - scatter) / np.clip(scored, 1, SCATTER_MEMORY)
        return strength, now, before

    def _move(self, target: int, factor: int, number: int, now: Mean, before: Mean) -> Move | None:
        cell, levels = (target, factor), self._levels
        recent, skipped, earlier = CONTRASTS[number]
        old, side = float(before.value[cell]), np.sign(now.value[cell] - before.value[cell])
        # The change came where the windows since stand out most.
        means = [levels.level(target, factor, 0, count) for count in range(1, recent + 1)]
        since = 1 + int(np.argmax([side * (value - old) / variance**0.5 for value, variance in means]))
        if since == 1 and not self.held[cell]:
            return None  # one window is not enough to bring in one of hundreds of factors
        new, stderr = means[since - 1][0], float(means[since - 1][1] * self._inflation[number][cell]) ** 0.5
        if not self.held[cell] and side * (means[0][0] - old) < side * (new - old) / 2:
            return None  # it has already gone again
        # The one or two windows that a short contrast looks back on are often far out by chance.
        steadier, _ = levels.level(target, factor, recent + skipped, max(earlier, _QUOTED))
        if side * (new - steadier) < max(side * (new - old) / 2, self._min_shift):
            return None
        return Move(steadier, Beta(new, stderr), bool(self.held[cell]), since)

    def _as_shown(self, target: int, factor: int, move: Move, clear: bool, shown: Shown) -> Move | None:
        """The move that a reader of `current` has seen, if any. If not, the next window may yet show it."""
        new = shown.beta(target, factor)
        if not (clear or new.stepped > SURE_STEP):
            return None
        old = shown.beta(target, factor, move.since + 1)  # the window before may hold part of the move
        change = (new.value - old.value) * np.sign(move.new.value - move.old)
        if not (change > 0 and change >= self._min_shift and np.isfinite(new.stderr)):
            return None
        return Move(old.value, new, not self._about_zero(old, new.value), move.since)

    def _announce(self, target: int, factor: int, move: Move) -> Iterator[Finding]:
        cell, (old, new, was_held, since) = (target, factor), move
        direction, gone = 1 if new.value > old else -1, self._about_zero(new, old)
        repeat = self._settling[cell] * direction > 0
        announced_gone = repeat and not self.held[cell]
        self._levels.forget(target, factor, since)
        self.held[cell] = not gone
        self._settling[cell] = direction * (SETTLING + 1)
        if gone and was_held and not announced_gone:
            yield Finding("leave", target, factor, old, new.value, new.stderr)
        elif not gone and not repeat:
            yield Finding("shift" if was_held else "enter", target, factor, old, new.value, new.stderr)

    def _about_zero(self, beta: Beta, beside: float) -> bool:
        return abs(beta.value) < min(max(PLAUSIBLY_ZERO * beta.stderr, self._min_shift / 2), abs(beside) / 3)

    def _membership(self, chance: float, freedom: float, shown: Shown | None) -> Iterator[Finding]:
        """Factors that come or go too slowly for any contrast, judged by the mean of all windows kept."""
        levels = self._levels
        mean, (past, past_variance), inflation = levels.mean(0, DEPTH), levels.past(), self.inflation(DEPTH)
        size, stderr = np.abs(mean.value), np.sqrt(mean.variance * inflation)
        bar = float(_quantile(freedom, chance / self.held.shape[1]))
        ready = levels.latest & (mean.windows >= _FEWEST_SCORES)
        enters = ready & ~self.held & (size > bar * stderr) & (size >= self._min_shift)
        # Leaving takes evidence that the beta is small, not merely a noisy spell.
        small = size + PLAUSIBLY_ZERO * stderr < np.fmax(np.abs(past), self._min_shift)
        leaves = ready & self.held & small & (size < np.maximum(stderr, self._min_shift / 4))
        # A factor that was there all along, and has only now become sure, is no news.
        doubt = PLAUSIBLY_ZERO * np.sqrt(stderr**2 + past_variance * inflation)
        moved = np.abs(mean.value - past) > np.maximum(doubt, self._min_shift / 2)
        moved &= levels.seen > DEPTH + 2 * WARM_UP
        for target, factor in np.argwhere((enters | leaves) & moved).tolist():
            cell = target, factor
            kind: Kind = "enter" if enters[cell] else "leave"
            # A contrast may see the same move a window later.
            self._settling[cell] = np.sign(mean.value[cell] - past[cell]) * (SETTLING + 1)
            old, new = float(past[cell]), Beta(float(mean.value[cell]), float(stderr[cell]))
            if shown is not None:
                new = shown.beta(target, factor)
                entered = new.significant and new.value * np.sign(mean.value[cell]) >= self._min_shift
                if not (entered if enters[cell] else self._about_zero(new, old)):
                    continue
            yield Finding(kind, *cell, old, new.value, new.stderr)
        self.held ^= enters | leaves


def _quantile(freedom: Floats | float, chance: Floats | float) -> Floats:
    """The size that Student's t exceeds, either way, with this chance."""
    return np.asarray(-stdtrit(freedom, np.asarray(chance) / 2))
