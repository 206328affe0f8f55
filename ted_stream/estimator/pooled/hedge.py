"""The hedge: a blend of sparse, dense, quick and slow fits, weighted by how they did on windows not yet seen."""

import numpy as np

from ted_stream.arrays import Bools, Floats, State
from ted_stream.compiled import kernel
from ted_stream.estimator.algebra.linear import dot, each_times, ridge_solve
from ted_stream.estimator.algebra.nonnegative import least_nonnegative
from ted_stream.estimator.pooled.moments import LONG, MAIN, SHORT, Moments
from ted_stream.estimator.pooled.pilot import LEVELS
from ted_stream.estimator.pooled.raw_lasso import RawLasso
from ted_stream.estimator.pooled.regression import median_abs
from ted_stream.estimator.pooled.rows import Rows
from ted_stream.storage.keys import expect_keys
from ted_stream.threads import parallel_for

# Ridge fits, with penalties in units of factors / rows. A penalty of 1 suits a target whose factors
# explain about half of it. Each is fitted twice: shrunk towards zero, and towards the Dantzig fit.
RIDGES = ((SHORT, 0.5), (SHORT, 5.0), (MAIN, 0.2), (MAIN, 3.0), (LONG, 0.2), (LONG, 3.0))
# A ridge is the dearest step of a window, so the ridges take turns, those of the short memory twice a round.
# All are renewed in a stream's first windows, and when the live factors change.
TURNS, FIRST_WINDOWS = (0, 2, 1, 4, 0, 3, 1, 5), 4
# The drift of the refitted factors is followed at these rates a window.
TRACKING_RATES = np.array([0.6, 0.2])
CANDIDATES = 2 + len(TRACKING_RATES) + len(LEVELS) + 2 * len(RIDGES)
_FIRST_RIDGE, _FIRST_DRIFT = 1 + len(LEVELS), CANDIDATES - 1 - len(TRACKING_RATES)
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
        self._windows, self._live = 0, np.zeros(n_factors, np.bool_)

    def score(self, rows: Rows, fitted: Bools) -> None:
        """Try the candidates on a window before anything has learnt from it, then give the lasso its rows."""
        targets = np.flatnonzero(fitted & ~np.isnan(self.held[:, 0]))
        x, y = rows.x * rows.emphasis[:, None], rows.y * rows.emphasis
        hedged = each_times(self._candidates.reshape(-1, x.shape[1]), x.T).reshape(len(y), CANDIDATES, len(x))

        def work(start: int, stop: int) -> None:
            for t in targets[start:stop]:
                scored = _score(y[t] - hedged[t], y[t], self._errors[t])
                self._scored[t] = SCORE_DECAY * self._scored[t] + scored

        parallel_for(work, len(targets))
        self._lasso.update(rows.x * rows.divisor[:, None], rows.y * rows.divisor)

    def refit(
        self, moments: Moments, pilot: Floats, path: Floats, local: Floats, fitted: Bools, gone: Bools
    ) -> None:
        """Rebuild the candidates and blend them. `pilot` and `path` are standardised, `local` is not."""
        inverse, candidates, new = moments.inverse_scale, self._candidates, np.isnan(self.held[:, 0])
        rates = np.where(new[:, None], 1.0, TRACKING_RATES) * fitted[:, None]
        for drift, rate in zip(self._drift.transpose(1, 0, 2), rates.T, strict=True):
            drift += rate[:, None] * (local - drift)
        np.multiply(pilot, inverse, out=candidates[:, 0])
        np.multiply(path, inverse, out=candidates[:, 1:_FIRST_RIDGE])
        # A target that comes late holds its Dantzig fit in each ridge's place until that one's turn.
        candidates[new, _FIRST_RIDGE:_FIRST_DRIFT] = candidates[new, _FIRST_RIDGE - 1][:, None]
        self._renew_ridges(moments, path[:, -1])
        candidates[:, _FIRST_DRIFT:-1] = self._drift
        np.multiply(self._lasso.beta, inverse > 0, out=candidates[:, -1])
        blend = (_weights(self._errors, self._scored)[:, None] @ candidates)[
            :, 0
        ]  # one product for each target
        self.held = moments.without(blend, gone)
        self.held[new & ~fitted] = np.nan

    def _renew_ridges(self, moments: Moments, sparse: Floats) -> None:
        """Refit those whose turn it is, towards zero and towards the standardised fits `sparse` (T, p)."""
        scale, live = moments.inverse_scale, moments.live
        afresh = self._windows < FIRST_WINDOWS or (live != self._live).any()
        for number in range(len(RIDGES)) if afresh else [TURNS[self._windows % len(TURNS)]]:
            (memory, penalty), place = RIDGES[number], _FIRST_RIDGE + 2 * number
            sums = moments.standardised(memory)
            ridge = penalty * max(live.sum(), 1) / sums.rows
            fits = ridge_solve(sums.gram, ridge, np.concatenate([sums.cross, sums.cross + ridge * sparse]))
            for offset, fit in enumerate(fits.reshape(2, *sparse.shape)):
                np.multiply(fit, scale, out=self._candidates[:, place + offset])
        self._windows, self._live = self._windows + 1, live

    def state(self) -> State:
        return {
            "held": self.held,
            "candidates": self._candidates,
            "errors": self._errors,
            "scored": self._scored,
            "drift": self._drift,
            "lasso": self._lasso.state(),
            "windows": self._windows,
            "live": self._live,
        }

    def restore(self, state: State) -> None:
        expect_keys(
            state, "the hedge", "held", "candidates", "errors", "scored", "drift", "lasso", "windows", "live"
        )
        self.held = np.array(state["held"])
        self._candidates = np.array(state["candidates"], order="C")
        self._errors = np.array(state["errors"])
        self._scored = np.array(state["scored"])
        self._drift = np.array(state["drift"])
        self._lasso.restore(state["lasso"])
        self._windows, self._live = state["windows"], state["live"]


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


def _weights(errors: Floats, rows: Floats) -> Floats:
    """Weights (T, m) >= 0 summing to 1 that minimise w' errors w, for errors (T, m, m), and a pull to equality.

    Up to their sum they minimise v' loss v / 2 - sum(v) over v >= 0.
    """
    m, own = errors.shape[1], np.einsum("taa->ta", errors)
    weights, known = np.full(own.shape, 1 / m), own.min(axis=1) > 0
    if known.any():
        own, loss = own[known], errors[known]
        # The pull stays above rounding, beside an exact hedge.
        pull = np.maximum((PRIOR_ROWS * own.min(axis=1) / rows[known])[:, None], 1e-12 * own)
        inverse = 1 / np.sqrt(own + pull)
        loss[:, range(m), range(m)] += pull
        scaled = loss * (inverse[:, :, None] * inverse[:, None])
        found = inverse * least_nonnegative(scaled, inverse / inverse.max(axis=1, keepdims=True))
        weights[known] = found / found.sum(axis=1, keepdims=True)
    return weights
