"""The estimators that the paper compares TED with. Each gives one beta for each factor from one period."""

import math
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ted_stream.arrays import Floats
from ted_stream.errors import InputError, import_extra, unknown_name
from ted_stream.estimator.paper import truncate_period
from ted_stream.estimator.paper.covariance import Covariance
from ted_stream.estimator.paper.local import FOLDS, LOCALS, Folds, Local
from ted_stream.estimator.paper.window import moving, standardise

ON_SUBSET = ("akx_subset", "ols_subset")
RIVALS = ("akx", "ols", *ON_SUBSET, *LOCALS, "bayesian_lasso")
FEWEST_ROWS = 4 * FOLDS

AKX_RIDGE = 1e-4
# The lowest level tried, as a share of the one at which the first factor enters. Scaling the factors by
# their betas spreads those entries much further apart.
DEPTH, ADAPTIVE_DEPTH = 1e-3, 1e-5
GIBBS_BURN_IN, GIBBS_DRAWS = 200, 800


def check_rival(name: str) -> None:
    """Refuse a rival that is unknown or not installed, before any time is spent on the others."""
    if name not in RIVALS:
        raise unknown_name("rival", name, RIVALS)
    if name in LOCALS and name != "dantzig":
        import_extra("sklearn", "study")
    if name.endswith("scad"):
        import_extra("skglm", "study")


def fit_rival(
    name: str, x: Floats, y: Floats, *, subset: Sequence[int] = (), as_in_paper: bool = False
) -> Floats:
    """Betas (p,) from increments x (n, p) and y (n,), with NaN where a symbol was absent.

    `subset` holds the columns that the "_subset" rivals may use. `as_in_paper` truncates jumps first and lets
    the Bayesian LASSO select factors, which suits the simulation study and not prediction.
    """
    check_rival(name)
    if name in ON_SUBSET and not len(subset):
        raise InputError(f"{name} needs a subset of the factors")
    if as_in_paper:
        x, y = truncate_period(x, y)
    x, y = x[~np.isnan(y)], y[~np.isnan(y)]
    if len(y) < FEWEST_ROWS:
        raise InputError(f"too few rows: {len(y)} increments came and {name} needs {FEWEST_ROWS}")
    used = moving(x)
    if name in ON_SUBSET:
        used &= np.isin(np.arange(len(used)), subset)
    beta = np.zeros(len(used))
    if not used.any() or not moving(y[:, None])[0]:
        return beta
    x = np.nan_to_num(x[:, used])
    if name.startswith("akx"):
        beta[used] = _akx(x, y)
        return beta

    rows, scale = standardise(np.column_stack([x, y]))
    x, y = np.asfortranarray(rows[:, :-1]), rows[:, -1].copy()
    if name.startswith("ols"):
        coef = np.linalg.lstsq(x, y)[0]
    elif name == "bayesian_lasso":
        draws = bayesian_lasso_draws(x, y)
        lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
        coef = np.where(as_in_paper & (lower * upper <= 0), 0.0, draws.mean(axis=0))
    else:
        coef = _penalised(name, x, y)
    beta[used] = coef * scale[-1] / scale[:-1]
    return beta


def bayesian_lasso_draws(x: Floats, y: Floats) -> Floats:
    """Posterior draws (draws, p) by Park and Casella's Gibbs sampler, with a gamma prior on the penalty."""
    from scipy.linalg import cho_solve, cholesky, solve_triangular

    rng = np.random.default_rng(0)
    n, p = x.shape
    gram, cross, total = x.T @ x, x.T @ y, y @ y
    prior_precision, noise, penalty = np.ones(p), total / n, 1.0
    draws = np.empty((GIBBS_BURN_IN + GIBBS_DRAWS, p))
    for b in draws:
        root = cholesky(gram + np.diag(prior_precision), check_finite=False)
        b[:] = cho_solve((root, False), cross, check_finite=False)
        b += math.sqrt(noise) * solve_triangular(root, rng.standard_normal(p), check_finite=False)
        squares = max(float(total - 2 * b @ cross + b @ gram @ b), 0.0) + prior_precision @ b**2
        noise = squares / 2 / rng.gamma((n - 1 + p) / 2)
        prior_precision = np.maximum(rng.wald(np.sqrt(penalty * noise / b**2), penalty), 1e-8)
        penalty = rng.gamma(p + 1) / (1e-4 + (1 / prior_precision).sum() / 2)
    return draws[GIBBS_BURN_IN:]


def _akx(x: Floats, y: Floats) -> Floats:
    """Ait-Sahalia, Kalnina and Xiu: the mean of least squares over short windows."""
    n, p = x.shape
    k = int(n**0.47)
    # The paper's ridge is there against singularity. It would only shrink the betas of a few factors.
    ridge = AKX_RIDGE if 2 * p > k else 0.0
    spots = []
    for start in range(0, n - k + 1, k):
        rows, response = x[start : start + k], y[start : start + k]
        if ridge:  # the same as (X'X + ridge)^-1 X'y, in a system of k equations
            spots.append(rows.T @ np.linalg.solve(rows @ rows.T + ridge * np.eye(k), response))
        else:
            spots.append(np.linalg.lstsq(rows, response)[0])
    mean: Floats = np.mean(spots, axis=0)
    return mean


def _penalised(name: str, x: Floats, y: Floats) -> Floats:
    solve = _PENALISED[name.removeprefix("adaptive_")]
    with warnings.catch_warnings():
        # Cross-validation visits levels too small to converge, and does not choose them.
        warnings.filterwarnings("ignore", message="Objective did not converge")
        if not name.startswith("adaptive_"):
            return solve(x, y, DEPTH)
        sizes = np.abs(_ridge(x, y))
        sizes /= max(sizes.max(), np.finfo(float).tiny)
        return solve(x * sizes, y, ADAPTIVE_DEPTH) * sizes


def _scikit(model: str, x: Floats, y: Floats, **settings: Any) -> Floats:
    estimator = getattr(import_extra("sklearn.linear_model", "study"), model)
    return np.asarray(estimator(fit_intercept=False, **settings).fit(x, y).coef_)


def _lasso(x: Floats, y: Floats, depth: float) -> Floats:
    return _scikit("LassoCV", x, y, cv=FOLDS, eps=depth)


def _ridge(x: Floats, y: Floats) -> Floats:
    return _scikit("RidgeCV", x, y, alphas=len(x) * np.geomspace(1e-7, 100, 37))


def _elastic_net(x: Floats, y: Floats, depth: float) -> Floats:
    return _scikit("ElasticNetCV", x, y, cv=FOLDS, eps=depth, l1_ratio=0.5)


def _levels(x: Floats, y: Floats, depth: float) -> Floats:
    """Six to each factor of ten."""
    shares = np.geomspace(1, depth, round(-6 * math.log10(depth)) + 1)
    return shares * float(np.abs(x.T @ y).max() / len(y))


def _dantzig(x: Floats, y: Floats, depth: float) -> Floats:
    folds = Folds(np.column_stack([x, y]), Covariance("realized"))
    return Local("dantzig", "simplex").fit(folds, _levels(x, y, depth), Counter())[0]


def _scad(x: Floats, y: Floats, depth: float) -> Floats:
    levels = _levels(x, y, depth)
    errors = np.zeros(len(levels))
    for held in np.array_split(np.arange(len(y)), FOLDS):
        path = scad_path(np.delete(x, held, axis=0), np.delete(y, held), levels)
        errors += ((y[held] - path @ x[held].T) ** 2).sum(axis=1)
    coef: Floats = scad_path(x, y, levels[: np.argmin(errors) + 1])[-1]
    return coef


def scad_path(x: Floats, y: Floats, levels: Floats) -> Floats:
    """skglm's SCAD coefficients (levels, p), each started from the one before."""
    skglm = import_extra("skglm", "study")
    n, p = x.shape
    if n > p + 1:  # the same loss on p + 1 rows
        triangle = np.linalg.qr(np.column_stack([x, y])).R * math.sqrt((p + 1) / n)
        x, y = triangle[:, :-1], triangle[:, -1]
    x, y = np.asfortranarray(x), np.ascontiguousarray(y)
    solver = skglm.solvers.AndersonCD(tol=1e-6, max_iter=20, max_epochs=2000, fit_intercept=False)
    b, path = np.zeros(p), np.empty((len(levels), p))
    for level, row in zip(levels, path, strict=True):
        b = solver.solve(x, y, skglm.datafits.Quadratic(), skglm.penalties.SCAD(level, 3.7), b, x @ b)[0]
        row[:] = b
    return path


_PENALISED: dict[str, Callable[[Floats, Floats, float], Floats]] = {
    "lasso": _lasso,
    "ridge": lambda x, y, depth: _ridge(x, y),
    "elastic_net": _elastic_net,
    "scad": _scad,
    "dantzig": _dantzig,
}
