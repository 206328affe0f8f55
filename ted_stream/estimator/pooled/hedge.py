"""The hedge: a blend of sparse, dense, quick and slow fits, weighted by how they did on windows not yet seen."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from ted_stream.arrays import Bools, Floats, State
from ted_stream.compiled import kernel
from ted_stream.estimator.pooled.algebra import dot, each_times, ridge_inverse
from ted_stream.estimator.pooled.moments import LONG, MAIN, SHORT, Moments
from ted_stream.estimator.pooled.pilot import LEVELS
from ted_stream.estimator.pooled.raw_lasso import RawLasso
from ted_stream.estimator.pooled.regression import median_abs
from ted_stream.estimator.pooled.rows import Rows
from ted_stream.storage.keys import expect_keys
from ted_stream.threads import parallel_for

# Ridge fits, with penalties in units of factors / rows. A penalty of 1 suits a target whose factors
# explain about half of it. Each is fitted twice: shrunk towards zero, and towards the Dantzig fit.
RIDGES = {SHORT: (0.5, 5.0), MAIN: (0.2, 3.0), LONG: (0.2, 3.0)}
# The drift of the refitted factors is followed at these rates a window.
TRACKING_RATES = np.array([0.6, 0.2])
CANDIDATES = 2 + len(TRACKING_RATES) + len(LEVELS) + 2 * sum(map(len, RIDGES.values()))
SCORE_DECAY = 0.97
# Weights are drawn towards equal ones, as if by this many rows of evidence for each candidate.
PRIOR_ROWS = 1.0
# A row's errors are cut back to this many times the window's median: one jump should not pick the hedge.
LARGEST_ERROR = 6.0


class Hedge:
    def __init__(self, n_factors: int, n_targets: int) -> None:
        self.held = np.full((n_targets, n_factors), np.nan)
        self._candidates = np.zeros((n_targets, CANDIDATES, n_factors))
        self._errors = np.zeros((n_targets, CANDIDATES, CANDIDATES))  # decayed products of their errors
        self._scored = np.zeros(n_targets)  # decayed rows behind them
        self._drift = np.zeros((n_targets, len(TRACKING_RATES), n_factors))
        self._lasso = RawLasso(n_factors, n_targets)

    def score(self, rows: Rows, fitted: Bools) -> None:
        """Try the candidates on a window before anything has learnt from it, then give the lasso its rows."""
        targets = np.flatnonzero(fitted & ~np.isnan(self.held[:, 0]))
        x, y = rows.x * rows.emphasis[:, None], rows.y * rows.emphasis

        def work(start: int, stop: int) -> None:
            for t in targets[start:stop]:
                scored = _score(y[t] - self._candidates[t] @ x.T, y[t], self._errors[t])
                self._scored[t] = SCORE_DECAY * self._scored[t] + scored

        parallel_for(work, len(targets))
        self._lasso.update(rows.x * rows.divisor[:, None], rows.y * rows.divisor)

    def refit(
        self, moments: Moments, pilot: Floats, path: Floats, local: Floats, fitted: Bools, gone: Bools
    ) -> None:
        """Rebuild the candidates and blend them. `pilot` and `path` are standardised, `local` is not."""
        inverse = moments.inverse_scale
        ready = fitted | ~np.isnan(self.held[:, 0])
        rates = np.where(np.isnan(self.held[:, :1]), 1.0, TRACKING_RATES) * fitted[:, None]
        self._drift += rates[:, :, None] * (local[:, None] - self._drift)
        fits = [pilot, *path.transpose(1, 0, 2), *_ridge_fits(moments, path[:, -1])]
        for place, fit in enumerate(fits):
            np.multiply(fit, inverse, out=self._candidates[:, place])
        self._candidates[:, len(fits) : -1] = self._drift
        self._candidates[:, -1] = self._lasso.beta * (inverse > 0)
        scores = zip(self._errors, self._scored, self._candidates, strict=True)
        blend = np.array([_weights(errors, rows) @ candidates for errors, rows, candidates in scores])
        self.held = np.where(ready[:, None], moments.without(blend, gone), np.nan)

    def state(self) -> State:
        return {
            "held": self.held,
            "candidates": self._candidates,
            "errors": self._errors,
            "scored": self._scored,
            "drift": self._drift,
            "lasso": self._lasso.state(),
        }

    def restore(self, state: State) -> None:
        expect_keys(state, "the hedge", "held", "candidates", "errors", "scored", "drift", "lasso")
        self.held = np.array(state["held"])
        self._candidates = np.array(state["candidates"])
        self._errors = np.array(state["errors"])
        self._scored = np.array(state["scored"])
        self._drift = np.array(state["drift"])
        self._lasso.restore(state["lasso"])


def _ridge_fits(moments: Moments, sparse: Floats) -> Iterator[Floats]:
    for memory, penalties in RIDGES.items():
        sums = moments.standardised(memory)
        for penalty in penalties:
            ridge = penalty * max(moments.live.sum(), 1) / sums.rows
            inverse = ridge_inverse(sums.gram, ridge)
            plain = each_times(sums.cross, inverse)
            yield from (plain, plain + ridge * each_times(sparse, inverse))


@kernel
def _score(errors: Floats, y: Floats, products: Floats) -> int:
    """Add a window's `errors` (m, k), which it clips in place, to the decayed `products` (m, m). Counts rows."""
    size, moved, count = np.zeros(len(y)), np.zeros(len(y), np.bool_), 0
    for i in range(len(y)):
        if not np.isnan(y[i]):
            moved[i], count = y[i] != 0, count + 1
            for a in range(len(errors)):
                size[i] += abs(errors[a, i])
    limit = LARGEST_ERROR * median_abs(size, moved, 0)
    for i in range(len(y)):
        for a in range(len(errors)):
            errors[a, i] = errors[a, i] * min(1.0, limit / size[i]) if size[i] > 0 else 0.0
    for a in range(len(errors)):
        for b in range(a + 1):
            products[a, b] = products[b, a] = SCORE_DECAY * products[a, b] + dot(errors[a], errors[b])
    return count


def _weights(errors: Floats, rows: float) -> Floats:
    """Weights (m,) >= 0 summing to 1 that minimise w' errors w and a pull to equality.

    Up to their sum they minimise v' loss v / 2 - sum(v), which is a problem of nonnegative least squares.
    """
    m, own = len(errors), np.diagonal(errors)
    if not own.min() > 0:
        return np.full(m, 1 / m)
    pull = np.maximum(PRIOR_ROWS * own.min() / rows, 1e-12 * own)  # above rounding, beside an exact hedge
    inverse = 1 / np.sqrt(own + pull)
    root = lapack.dpotrf((errors + np.diag(pull)) * np.outer(inverse, inverse))[0]
    wanted = lapack.dtrtrs(root, inverse / inverse.max(), trans=1)[0]
    weights = nnls(root, wanted, maxiter=50 * m)[0] * inverse
    return np.asarray(weights / weights.sum())
