"""Each target's local fit: refit its main factors on this window, and let a Dantzig selector add newcomers."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ted_stream.arrays import Bools, Floats, Ints
from ted_stream.compiled import kernel
from ted_stream.estimator.algebra.linear import COLLINEAR, add_multiple, dot, each_times, first_largest
from ted_stream.estimator.method import count_solver_failures
from ted_stream.estimator.pooled.regression import find_inliers, orthonormalise, project_out, weighted_fit
from ted_stream.estimator.pooled.rows import MEAN_ABSOLUTE_NORMAL, Rows
from ted_stream.solvers import solve_paths
from ted_stream.threads import parallel_for

FEWEST_ROWS = 4
# Each refitted factor costs a degree of freedom, but one that is not refitted passes the pilot's error to
# its neighbours, unseen by their standard errors. They may take a third of the rows, and the pilot's leave
# room for a newcomer. Beyond the largest few, a factor's drift within a period adds little to the residual.
ROWS_PER_FACTOR, MOST_FACTORS, MOST_PILOT_FACTORS = 3, 14, 6
# Chance that a window admits a newcomer by luck. It costs little: the debiased beta hardly depends on it.
NEWCOMER_RISK = 0.05
SHORTLIST = 8  # factors offered to the Dantzig selector in each round, by partial correlation
# A factor that moved this little in the window, as a share of its usual squares, cannot be refitted there.
QUIETEST_FACTOR = 0.05
# Screening sees residuals and factors cut back to this many deviations, so that no unnoticed jump hides one.
CLIP = 2.0
# Residuals under this share of the target's scale are rounding error.
ROUNDING = 1e-9


@dataclass(frozen=True)
class LocalFits:
    active: Ints  # (T, most) the refitted factors; a target's first `size` count
    size: Ints  # (T,)
    beta: Floats  # (T, p) the pilot, refitted on `active`
    residual: Floats  # (T, k), zero in rows left out
    keep: Floats  # (T, k), 1 for rows used and 0 for absent rows and jumps
    rounding: Floats  # (T,) size of a residual that is rounding error
    fitted: Bools  # (T,) whether the target had enough rows


def fit_locally(
    rows: Rows,
    pilot: Floats,
    inverse_scale: Floats,
    novelty: Floats,
    solver: str,
    counts: Counter[str],
) -> LocalFits:
    """Fit all targets from their pilots (T, p).

    `novelty` (T,) is this window's share of the target's pooled rows. While it is large the pilot is apt
    to lack factors, which biases the others, and newcomers are let in more freely.
    """
    n_targets, k = rows.y.shape
    present = ~np.isnan(rows.y) & rows.x.any(axis=1)
    y, usable = np.where(present, rows.y, 0.0), present.sum(axis=1)
    own_squares = np.where(rows.absent | rows.jump, 0.0, rows.x * inverse_scale) ** 2
    eligible = own_squares.mean(axis=0) > QUIETEST_FACTOR
    room = np.clip(usable // ROWS_PER_FACTOR, 0, MOST_FACTORS)

    strength = np.abs(pilot) * eligible / np.where(eligible, inverse_scale, 1.0)
    order = np.argsort(-strength, axis=1, kind="stable")[:, :MOST_FACTORS]
    allowed = np.clip((usable - FEWEST_ROWS) // ROWS_PER_FACTOR, 1, MOST_PILOT_FACTORS)
    fits = LocalFits(
        active=np.ascontiguousarray(order),
        size=np.minimum(np.count_nonzero(strength, axis=1), allowed),
        beta=pilot.copy(),
        residual=np.zeros((n_targets, k)),
        keep=np.zeros((n_targets, k)),
        rounding=np.maximum(ROUNDING * np.abs(y).max(axis=1), 1e-150),
        fitted=usable >= FEWEST_ROWS,
    )
    response = y - each_times(pilot, rows.x.T)
    robust = response.copy()
    width = min(SHORTLIST, len(eligible))
    shortlist, cross = np.zeros((n_targets, width), np.int64), np.zeros((n_targets, width))
    gram = np.zeros((n_targets, width, width))

    def refit(start: int, stop: int) -> None:
        for t in waiting[start:stop]:
            active, keep, residual = fits.active[t, : fits.size[t]], fits.keep[t], fits.residual[t]
            usable, moved = _usable_rows(rows.jump, active, y[t], present[t])
            scale = find_inliers(
                rows.x, active, response[t], usable, moved, fits.rounding[t], keep, robust[t]
            )
            change, left = weighted_fit(rows.x, active, response[t], keep)
            fits.beta[t, active], residual[:] = pilot[t, active] + change, left * keep
            limit = CLIP * scale
            _screen(rows.truncated, eligible, active, keep, robust[t], limit, shortlist[t], gram[t], cross[t])

    waiting = np.flatnonzero(fits.fitted)
    while len(waiting):
        parallel_for(refit, len(waiting))
        free_rows = fits.keep[waiting].sum(axis=1) - fits.size[waiting]
        risk = np.maximum(NEWCOMER_RISK, novelty[waiting] ** 2)
        level = _chance_correlation(free_rows, risk / max(eligible.sum(), 1))
        # The selector's answer is zero unless some correlation passes the level.
        hopeful = (np.abs(cross[waiting, 0]) > level) & (fits.size[waiting] < room[waiting])
        hopeful &= np.abs(fits.residual[waiting]).max(axis=1) > fits.rounding[waiting]
        waiting = waiting[hopeful]
        if len(waiting):
            paths = solve_paths(gram[waiting], cross[waiting], level[hopeful, None], solver=solver)
            count_solver_failures(paths, counts)
            waiting = waiting[paths.coef.any(axis=(1, 2))]
            for t, coef in zip(waiting, paths.coef[paths.coef.any(axis=(1, 2)), 0], strict=True):
                fits.active[t, fits.size[t]] = shortlist[t, np.abs(coef).argmax()]
                fits.size[t] += 1
    return fits


def _chance_correlation(free_rows: Floats, risk: Floats) -> Floats:
    """The partial correlation that an unrelated factor passes, either way, with chance `risk`."""
    freedom = np.maximum(free_rows - 1, 1)
    t = stdtrit(freedom, 1 - risk / 2)
    return np.where(free_rows > 2, t / np.sqrt(t**2 + freedom), np.inf)


@kernel
def _usable_rows(jump: Bools, active: Ints, y: Floats, present: Bools) -> tuple[Bools, Bools]:
    """The rows (k,) to fit on, and those of them in which the target moved.

    A row in which a refitted factor jumps is left out whole, whether or not the target jumped with it.
    """
    usable, moved, count = present.copy(), present.copy(), 0
    for i in range(len(y)):
        for j in active:
            usable[i] &= not jump[i, j]
        count += usable[i]
    for i in range(len(y)):
        usable[i] |= present[i] and count < len(active) + 2
        moved[i] = usable[i] and y[i] != 0
    return usable, moved


@kernel
def _screen(
    x: Floats,
    eligible: Bools,
    active: Ints,
    keep: Floats,
    robust: Floats,
    limit: float,
    shortlist: Ints,
    gram: Floats,
    cross: Floats,
) -> None:
    """Fill the `shortlist` (s,), best first, and its partial correlations `gram` (s, s) and `cross` (s,)."""
    k, p = x.shape
    basis, residual = orthonormalise(x, active, keep)[0], np.empty(k)
    for i in range(k):
        residual[i] = keep[i] * min(max(robust[i], -limit), limit)
    for a in range(len(basis)):
        add_multiple(residual, -dot(basis[a], residual), basis[a])
    rest = project_out(basis, x, keep)
    size, reach, left, score = np.zeros(p), np.zeros(p), np.zeros(p), np.zeros(p)
    for i in range(k):
        for j in range(p):
            size[j] += x[i, j] ** 2
            reach[j] += CLIP / MEAN_ABSOLUTE_NORMAL / k * abs(rest[i, j])
    for i in range(k):
        for j in range(p):
            rest[i, j] = min(max(rest[i, j], -reach[j]), reach[j])
            left[j] += rest[i, j] ** 2
            score[j] += rest[i, j] * residual[i]
    for j in range(p):
        left[j] = 1 / np.sqrt(left[j]) if eligible[j] and left[j] > 10 * COLLINEAR * size[j] else 0.0
    for j in active:
        left[j] = 0.0
    unit = 1 / np.sqrt(max(dot(residual, residual), 1e-300))
    chosen = np.zeros((len(shortlist), k))
    strength = np.empty(p)
    for j in range(p):
        strength[j] = abs(score[j]) * left[j]
    for s in range(len(shortlist)):
        best = first_largest(strength)
        strength[best] = 0.0
        for i in range(k):
            chosen[s, i] = rest[i, best] * left[best]
        shortlist[s], cross[s], left[best] = best, score[best] * left[best] * unit, 0.0
        for earlier in range(s + 1):
            gram[s, earlier] = gram[earlier, s] = dot(chosen[s], chosen[earlier])
