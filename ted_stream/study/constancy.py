"""A test of whether a few factors' betas are constant within a period."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ted_stream.arrays import Bools, Floats
from ted_stream.errors import InputError
from ted_stream.estimator import checks
from ted_stream.estimator.paper import truncate_period

ROWS_PER_FACTOR = 20
DRAWS = 999
NEIGHBOURS, OUTLYING = 31, 6.0  # 6 median absolute residuals are 4 standard deviations


@dataclass(frozen=True)
class Constancy:
    """The evidence against constant betas. The smallest possible p-value is 0.001."""

    pvalue: float  # for all the betas at once
    factor_pvalues: pd.Series  # for each beta on its own
    rows: int  # increments used: those with every symbol present and no jump


def constancy_test(X: Any, y: Any, *, bandwidth: float | None = None) -> Constancy:
    """Test that the betas of y on a few factors X are constant over one period of increments.

    As in Ang and Kristensen (2012), the statistic sums the distances between kernel-weighted betas and the
    period's, each weighed by its precision. Its null distribution comes from flipping the residuals' signs,
    which allows for changing volatility and heavy tails. The flips are seeded, so a result repeats.

    Parameters
    ----------
    X, y
        Increments (n, factors) and (n,), with NaN where a symbol was absent.
    bandwidth
        Standard deviation of the Gaussian kernel as a share of the period. The default is 0.3 n^-0.2.

    Returns
    -------
    A `Constancy`: the `pvalue` of all the betas at once, `factor_pvalues`, and the number of `rows` used.

    Examples
    --------
    >>> import ted_stream as ts
    >>> moving = ts.simulate(n=500, p=2, seed=1, beta="varying")
    >>> ts.constancy_test(moving.X, moving.y).pvalue < 0.01
    True
    >>> steady = ts.simulate(n=500, p=2, seed=1, beta="constant")
    >>> ts.constancy_test(steady.X, steady.y).pvalue < 0.01
    False
    """
    x, response, names = _usable_rows(X, y)
    n, q = x.shape
    if bandwidth is None:
        bandwidth = 0.3 * n**-0.2
    if not 2 * q / n <= bandwidth <= 1:
        raise InputError(
            f"bandwidth must lie between {2 * q / n:.3g} and 1 for these rows, not {bandwidth!r}"
        )

    x = x / np.linalg.norm(x, axis=0).clip(np.finfo(float).tiny)
    if np.linalg.matrix_rank(x, tol=1e-7) < q:
        raise InputError("a factor never moves or is a combination of the others; leave it out of the test")
    basis = np.linalg.qr(x).Q
    residual = response - basis @ (basis.T @ response)
    if np.linalg.norm(residual) <= 1e-10 * np.linalg.norm(response):  # an exact fit, but for rounding
        return Constancy(1.0, pd.Series(1.0, index=names, name="pvalue"), n)

    flipped = residual[:, None] * np.random.default_rng(0).choice([-1.0, 1.0], size=(n, DRAWS))
    residuals = np.column_stack([residual, flipped - basis @ (basis.T @ flipped)])
    centres = np.linspace(0, 1, round(1 / bandwidth) + 1)
    kernel = np.exp(-0.5 * (((np.arange(n) + 0.5) / n - centres[:, None]) / bandwidth) ** 2)
    own_parts = np.linalg.pinv(x)  # row j is factor j less what the others explain of it
    each = [_pvalue(part[:, None], residuals, kernel) for part in own_parts]
    return Constancy(_pvalue(basis, residuals, kernel), pd.Series(each, index=names, name="pvalue"), n)


def _pvalue(x: Floats, residuals: Floats, kernel: Floats) -> float:
    """x (n, q); residuals (n, 1 + draws), the observed ones first; kernel (centres, n)."""
    local = kernel[:, None, :] * x.T
    # Each score is the local Gram matrix times (local beta - period's beta).
    scores = (local.reshape(-1, len(x)) @ residuals).reshape(*local.shape[:2], -1)
    terms = local * residuals[:, 0]
    precisions = np.linalg.pinv(terms @ terms.transpose(0, 2, 1), hermitian=True)
    statistics = (scores * (precisions @ scores)).sum(axis=(0, 1))
    return float(np.mean(statistics >= statistics[0]))


def _inliers(x: Floats, y: Floats) -> Bools:
    """The rows whose residual is ordinary beside its neighbours', so that a spell of other betas is kept.

    A factor's jump that is too small to truncate leaves a large residual, always against the jump's sign.
    Flipping signs cannot mimic that, and would take it for a moving beta.
    """
    x = x / np.linalg.norm(x, axis=0).clip(np.finfo(float).tiny)
    kept = np.ones(len(y), dtype=bool)
    for _ in range(3):
        sizes = np.abs(y - x @ np.linalg.lstsq(x[kept], y[kept])[0])
        moves = pd.Series(np.where(y != 0, sizes, np.nan))  # stale rows would make every move an outlier
        usual = moves.rolling(NEIGHBOURS, center=True, min_periods=5).median().to_numpy()
        kept = ~(sizes > OUTLYING * usual + 1e-10 * np.abs(y).max())
    return kept


def _usable_rows(X: Any, y: Any) -> tuple[Floats, Floats, list[Any]]:
    X, y = checks.as_pandas(X), checks.as_pandas(y)
    x, response = checks.as_numbers("X", X), checks.as_numbers("y", y)
    if x.ndim not in (1, 2) or not x.size or response.shape != (len(x),):
        raise InputError(
            f"X has shape {x.shape} and y {response.shape}; expected (rows, factors) and (rows,)"
        )
    checks.stamps(X, y, None, len(x))
    x = x.reshape(len(x), -1)
    names = list(X.columns if isinstance(X, pd.DataFrame) else range(x.shape[1]))
    for label, values, columns in (("X", x, names), ("y", response[:, None], ["y"])):
        checks.refuse_unusable(label, values, columns, True)
        checks.refuse_prices(label, values, columns)
    kept = (truncate_period(x, response)[0] == x).all(axis=1) & ~np.isnan(response)
    if kept.sum() >= ROWS_PER_FACTOR * len(names):
        kept[kept] = _inliers(x[kept], response[kept])
    if kept.sum() < ROWS_PER_FACTOR * len(names):
        raise InputError(
            f"too few rows: {kept.sum()} increments have every symbol and no jump, and a test of "
            f"{len(names)} factors needs {ROWS_PER_FACTOR * len(names)}; choose fewer, or a longer period"
        )
    return x[kept], response[kept], names
