"""One target's recent rows, summed into the blocks that the filter takes. N windows hold n rows of m factors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ted_stream.arrays import Floats, Ints
from ted_stream.compiled import kernel
from ted_stream.estimator.algebra.linear import sum_of
from ted_stream.estimator.current.kalman import invert
from ted_stream.estimator.refit.rows import WindowRows
from ted_stream.estimator.refit.span import Span

# The newest windows are cut into this many blocks, so that a quick beta is not held back half a window.
PARTS = (2, 4)
# A window's noise is drawn towards the typical window's, as if by this many rows.
TYPICAL_ROWS = 15.0
# In units of the target's variance. It keeps a target that is an exact sum of factors within rounding's reach.
LEAST_NOISE = 1e-8
# A residual of this many deviations is a jump that the method left in, as the paper's does.
JUMP, TRIMS = 3.75, 2
WINDOW_ROWS = 2.0  # a block's noise is drawn towards its window's, as if by this many rows
# Excess scatter counts from this many windows on, less this share of its standard error.
FEWEST_WINDOWS, SCATTER_DOUBT = 8, 0.5
RIDGE = 1e-9  # of a sum of squares, for twins


class History(NamedTuple):
    """A target's rows over N windows, oldest first."""

    x: Sequence[Floats]  # N of (k, p)
    y: Floats  # (n,), zero where not used
    used: Floats  # (n,), 1 or 0
    edges: Ints  # (N + 1,) the rows at which windows begin and end
    overlap: float
    level: Floats  # (n,) the log of what each row was divided by, to level the factors' volatility
    restored: Floats | float = 0.0  # (n,), to add to y for a simple beta; see `Realigned`

    @classmethod
    def of(cls, windows: Sequence[WindowRows], target: int, skipped: int = 0) -> "History":
        """Without the first `skipped` rows."""
        used = np.concatenate([each.used[target] for each in windows]).astype(float)
        used[:skipped] = 0.0
        y = np.concatenate([each.y[target] for each in windows]) * used
        edges = np.cumsum([0, *(len(each.x) for each in windows)])
        overlap = float(np.mean([each.overlap[target] for each in windows]))
        restored = Span(windows).restored(target) * used if any(each.realigned for each in windows) else 0.0
        level = np.log(np.concatenate([each.scale for each in windows]))
        return cls([each.x for each in windows], y, used, edges, overlap, level, restored)

    @property
    def rows(self) -> float:
        """The number of independent rows."""
        return float(self.used.sum()) / self.overlap

    def columns(self, factors: Ints) -> Floats:
        """These factors' rows (n, m), zero where the target's are not used."""
        return np.asarray(np.concatenate([x.take(factors, axis=1) for x in self.x]) * self.used[:, None])


class Blocks(NamedTuple):
    gram: Floats  # (B, m, m)
    cross: Floats  # (B, m), of the residuals of `centre`
    length: Floats  # (B,) in windows
    centre: Floats  # (m,) the betas if they never moved
    unit: Floats  # (m,) what a beta of 1 here is in the user's units
    noise: Floats  # (n,) each row's residual variance, in the user's units


def summed(history: History, x: Floats) -> Blocks:
    """The blocks of the regression on x (n, m), each of whose columns must have moved."""
    parts = np.ones(len(history.x), np.int64)
    parts[-len(PARTS) :] = PARTS[-len(parts) :]
    rows = history.used.sum()
    y_scale, x_scale = (
        np.sqrt(history.y @ history.y / rows) or 1.0,
        np.sqrt(np.einsum("ij,ij->j", x, x) / rows),
    )
    x, y, used, residual = x / x_scale, history.y / y_scale, history.used, np.empty(len(x))
    _sum_blocks(x, y, used, history.edges, parts, history.overlap, residual)
    weight = _evening(history, np.abs(residual))
    x, y = x * weight[:, None], y * weight
    for _ in range(TRIMS + 1):
        gram, cross, length, centre, noise = _sum_blocks(
            x, y, used, history.edges, parts, history.overlap, residual
        )
        calm = residual**2 <= JUMP**2 * np.repeat(noise, np.diff(history.edges))
        if calm.all() or not x[calm].any(axis=0).all():
            break
        x, y, used = x * calm[:, None], y * calm, used * calm
    excess = _excess_scatter(gram, cross, parts) * _bursts(residual, noise, history.edges, parts, length)
    return Blocks(
        gram / excess[:, None, None],
        cross / excess[:, None],
        length,
        centre,
        y_scale / x_scale,
        np.repeat(noise, np.diff(history.edges)) * (y_scale / weight) ** 2,
    )


def _evening(history: History, size: Floats) -> Floats:
    """Weights (n,) that even out residuals of these sizes (n,): a power of what each row was divided by.

    Levelling takes a target's noise to swell as its factors do. Noise that does not has the power 1, which
    gives the wildest rows back their say.
    """
    rows, power = history.used.sum(), 0.0
    level = history.level - history.level @ history.used / rows
    for _ in range(3):  # Newton's steps on the likelihood of Laplace errors, with a standard normal prior
        evened = size * np.exp(power * level)
        evened *= rows / max(evened.sum(), 1e-300)
        power = float(np.clip(power - (evened @ level + power) / (evened @ level**2 + 1), -1, 1))
    return np.asarray(np.exp(power * level))


def _bursts(residual: Floats, noise: Floats, edges: Ints, parts: Ints, length: Floats) -> Floats:
    """(B,): how many times noisier than its window each block is. The target's own news is no step in a beta."""
    rows = np.rint(length * edges[-1] / len(parts)).astype(np.int64)
    squares = np.bincount(
        np.repeat(np.arange(len(rows)), rows), residual**2 / np.repeat(noise, np.diff(edges)), len(rows)
    )
    return np.asarray(np.maximum((squares + WINDOW_ROWS) / (rows + WINDOW_ROWS), 1.0))


def _excess_scatter(gram: Floats, cross: Floats, parts: Ints) -> float:
    """How many times more than their errors say the windows' betas scatter, in a way that does not last.

    A lasting move sets windows two apart twice as far from each other as neighbours. Noise does not.
    """
    if len(parts) < FEWEST_WINDOWS or not cross.size:
        return 1.0
    m, starts = cross.shape[1], parts.cumsum() - parts
    gram, cross = (
        np.add.reduceat(gram, starts) + RIDGE * gram.max() * np.eye(m),
        np.add.reduceat(cross, starts),
    )

    def explained(gram: Floats, cross: Floats) -> Floats:
        return np.asarray((np.linalg.solve(gram, cross[:, :, None])[:, :, 0] * cross).sum(axis=1))

    own = explained(gram, cross)
    near, far = (
        (own[lag:] + own[:-lag] - explained(gram[lag:] + gram[:-lag], cross[lag:] + cross[:-lag])) / m
        for lag in (1, 2)
    )
    terms = near[1:] + near[:-1] - far
    return max(float(terms.mean() - SCATTER_DOUBT * terms.std() / len(terms) ** 0.5), 1.0)


@kernel
def _sum_blocks(
    x: Floats, y: Floats, used: Floats, edges: Ints, parts: Ints, overlap: float, residuals: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    first_block = np.zeros(len(parts) + 1, np.int64)
    for w in range(len(parts)):
        first_block[w + 1] = first_block[w] + parts[w]
    m, blocks = x.shape[1], first_block[-1]
    gram, cross, length = np.zeros((blocks, m, m)), np.zeros((blocks, m)), np.empty(blocks)
    window_of, b = np.empty(blocks, np.int64), 0
    for w in range(len(parts)):
        k = edges[w + 1] - edges[w]
        for part in range(parts[w]):
            start, stop = edges[w] + k * part // parts[w], edges[w] + k * (part + 1) // parts[w]
            for i in range(start, stop):
                for j in range(m):
                    cross[b, j] += x[i, j] * y[i]
                    for n in range(m):
                        gram[b, j, n] += x[i, j] * x[i, n]
            length[b], window_of[b], b = (stop - start) * len(parts) / edges[-1], w, b + 1
    noise = _window_noise(x, y, used, edges, gram, cross, first_block, residuals)
    for b in range(blocks):
        for j in range(m):
            cross[b, j] /= noise[window_of[b]] * overlap
            for n in range(m):
                gram[b, j, n] /= noise[window_of[b]] * overlap
    centre = _fit(gram, cross, 0, blocks)[0]
    for b in range(blocks):
        for j in range(m):
            for n in range(m):
                cross[b, j] -= gram[b, j, n] * centre[n]
    return gram, cross, length, centre, noise


@kernel
def _fit(gram: Floats, cross: Floats, start: int, stop: int) -> tuple[Floats, Floats]:
    """Least squares (m,) on blocks `start` to `stop - 1`, and the inverse (m, m) of their Gram matrix."""
    m = cross.shape[1]
    total, inverse, coef = np.zeros((m, m)), np.empty((m, m)), np.zeros(m)
    for j in range(m):
        for b in range(start, stop):
            for n in range(m):
                total[j, n] += gram[b, j, n]
        total[j, j] += RIDGE * (total[j, j] + 1)
    invert(total, inverse, np.empty((m, m)))
    for b in range(start, stop):
        for j in range(m):
            for n in range(m):
                coef[j] += inverse[j, n] * cross[b, n]
    return coef, inverse


@kernel
def _window_noise(
    x: Floats,
    y: Floats,
    used: Floats,
    edges: Ints,
    gram: Floats,
    cross: Floats,
    first_block: Ints,
    residuals: Floats,
) -> Floats:
    """Each window's residual variance (N,), from a fit on that window alone: a beta's movement is not noise.

    Windows too short for that are fitted a few together. The variances are raised by as much as the rows of
    high leverage, which decide the betas, are noisier than the others. Fills the studentised `residuals` (n,).
    """
    windows, m = len(edges) - 1, x.shape[1]
    squares, freedom, stop = np.zeros(windows), np.zeros(windows), windows
    plain = leveraged = 0.0
    while stop > 0:
        start = stop - 1
        while start > 0 and min(sum_of(used[edges[start] : edges[stop]]), edges[start]) < 2 * m + 2:
            start -= 1
        coef, inverse = _fit(gram, cross, first_block[start], first_block[stop])
        group_squares = group_freedom = weight = 0.0
        for w in range(start, stop):
            for i in range(edges[w], edges[w + 1]):
                residual, leverage = y[i], 0.0
                for j in range(m):
                    residual -= x[i, j] * coef[j]
                    for n in range(m):
                        leverage += x[i, j] * inverse[j, n] * x[i, n]
                squares[w] += residual**2
                residuals[i] = residual / np.sqrt(max(1 - leverage, 0.1))
                freedom[w] += used[i] - leverage
                leveraged += leverage * residual**2
                weight += leverage * (1 - leverage)
            group_squares, group_freedom = group_squares + squares[w], group_freedom + freedom[w]
        plain += weight * group_squares / max(group_freedom, 1e-9)
        stop = start
    typical = sum_of(squares) / max(sum_of(freedom), 1e-9)
    noise = np.empty(windows)
    for _ in range(3):  # a harmonic mean, which one wild window does not move
        above = below = 0.0
        for w in range(windows):
            noise[w] = (squares[w] + TYPICAL_ROWS * typical) / (freedom[w] + TYPICAL_ROWS) + 1e-300
            above, below = above + squares[w] / noise[w], below + freedom[w] / noise[w]
        typical = above / max(below, 1e-300)
    scale = max(leveraged / plain, 1.0) if plain > 0 else 1.0
    for w in range(windows):
        noise[w] = max(noise[w] * scale, LEAST_NOISE)
    return noise
