"""One period of increments, all at once."""

from typing import Any

import numpy as np
import pandas as pd

from ted_stream.errors import InputError
from ted_stream.estimator import checks
from ted_stream.estimator.registry import SMALLEST_WINDOW, default_window
from ted_stream.estimator.results.estimate import Estimate
from ted_stream.estimator.stream import Stream


def fit(X: Any, y: Any, method: str = "pooled", *, window: int | None = None, **options: Any) -> Estimate:
    """Estimate one target's integrated betas from one period of increments.

    The result is what a `Stream` with `period=len(X)` gives on the same rows.

    Parameters
    ----------
    X, y
        Increments of log prices, (n, p) and (n,), as arrays or as pandas, Polars or Arrow tables.
    method, window, **options
        As for `Stream`. With `method="paper"`, `truncation="period"` takes bipower variation over the
        whole period as the paper does, which a stream cannot.

    Examples
    --------
    >>> import ted_stream as ts
    >>> sim = ts.simulate(n=400, p=8, seed=1)
    >>> estimate = ts.fit(sim.X, sim.y)
    >>> estimate.beta[estimate.beta != 0].index.tolist()
    ['x1', 'x2']
    >>> bool((estimate.debiased - sim.integrated_beta).abs().max() < 0.5)
    True
    """
    X, y = checks.as_pandas(X), checks.as_pandas(y)
    x, response = checks.as_numbers("X", X), checks.as_numbers("y", y)
    if x.ndim not in (1, 2):
        raise InputError(f"X has shape {x.shape}; expected (rows, factors)")
    if response.shape not in ((len(x),), (len(x), 1)):
        raise InputError(
            f"y has shape {response.shape}; expected ({len(x)},), one value for each row of X "
            "(for several targets, use Stream)"
        )
    needed = default_window(len(x), method, options) if window is None else window
    if len(x) < checks.whole_number("window", needed, SMALLEST_WINDOW):
        raise InputError(f"too few rows: {len(x)} increments came and a window needs {needed}")
    x, response = x.reshape(len(x), -1), response.reshape(-1, 1)
    factors = list(X.columns if isinstance(X, pd.DataFrame) else range(x.shape[1]))
    if isinstance(X, pd.Series) and X.name is not None:
        factors = [X.name]
    target = y.columns[0] if isinstance(y, pd.DataFrame) else getattr(y, "name", None)
    if not isinstance(target, str):
        target = "y"
    if target in factors and not np.array_equal(x[:, factors.index(target)], response[:, 0], equal_nan=True):
        target += " (target)"  # arithmetic on a column leaves its name on the result
    times = checks.stamps(X, y, None, len(x))

    if method == "paper" and options.get("truncation") == "period":
        from ted_stream.estimator.paper import truncate_period

        for label, values, columns in (("X", x, factors), ("y", response, [target])):
            checks.refuse_unusable(label, values, columns, options.get("missing") == "mask")
            if options.get("if_prices", "raise") == "raise":
                checks.refuse_prices(label, values, columns)
        x, response = truncate_period(x, response)
        options["truncation"] = None
    stream = Stream(factors, [target], len(x), window, method, **options)
    stream.update(x, response, times)
    return stream.estimate()
