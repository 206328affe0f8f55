"""A figure of one estimate, for Python users."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, cast

import pandas as pd

from ted_stream.errors import import_extra, unknown_name
from ted_stream.estimator.results.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_FACTORS = 10  # the length of matplotlib's colour cycle


def plot_estimate(
    summary: Summary,
    debiased: pd.Series,
    intervals: pd.DataFrame,
    path: pd.DataFrame,
    bands: pd.DataFrame,
    factors: Sequence[Hashable] | None,
) -> "Figure":
    """`intervals` lie around `debiased`, and `bands` around `path`."""
    pyplot = import_extra("matplotlib.pyplot", "plot")
    if factors is None:
        factors = list(summary.table.index[:_MOST_FACTORS])
    factors = [factors] if isinstance(factors, str) else list(factors)
    for factor in factors:
        if factor not in debiased.index:
            raise unknown_name("factor", factor, debiased.index)

    figure, (left, right) = pyplot.subplots(
        1, 2, figsize=(11, 4.5), width_ratios=(1, 2), layout="constrained"
    )
    figure.suptitle(summary.splitlines()[0], parse_math=False)
    upper = intervals["upper"]
    for place, factor in enumerate(factors):
        colour = f"C{place}"
        left.errorbar(debiased[factor], place, xerr=upper[factor] - debiased[factor], fmt="o", color=colour)
        right.plot(path.index, path[factor], color=colour)
        right.fill_between(
            path.index, bands["lower"][factor], bands["upper"][factor], color=colour, alpha=0.15
        )
    left.set_yticks(range(len(factors)), [str(factor) for factor in factors], parse_math=False)
    left.invert_yaxis()
    left.axvline(0, color="0.6", linewidth=0.8)
    left.set_xlabel("integrated beta, 95% interval")
    right.axhline(0, color="0.6", linewidth=0.8)
    right.set(xlabel=path.index.name, ylabel="spot beta, 95% band")
    return cast("Figure", figure)
