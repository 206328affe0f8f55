"""A figure of the table of `--series`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from ted_stream.errors import InputError, import_extra, unknown_name
from ted_stream.outputs.exposures import Z95

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_FACTORS, _MOST_TARGETS = 5, 6
_COLUMNS = ("time", "target", "factor", "current", "stderr", "rolling")


def plot_rolling_betas(
    series: pd.DataFrame,
    targets: str | Sequence[str] | None = None,
    factors: str | Sequence[str] | None = None,
) -> "Figure":
    """Current betas with 95% bands, and their averages dashed, a panel for each target. Needs the `plot` extra.

    The axis counts windows, so nights take no room. A line breaks where its factor was not held.

    Parameters
    ----------
    series
        What `rolling_betas` returned, or a file of `--series` read by pandas.
    targets, factors
        Those to draw. The default is the first six targets, each with the five factors that it held most surely.

    Examples
    --------
    >>> import numpy as np, pandas as pd, ted_stream as ts
    >>> moves = np.random.default_rng(0).normal(0, 1e-3, (577, 2))
    >>> times = pd.date_range("2025-01-06", periods=577, freq="5min", tz="UTC")
    >>> prices = pd.DataFrame(100 * np.exp(moves.cumsum(0) @ [[1, 1.5], [0, 0.1]]), times, ["SPY", "FUND"])
    >>> series = ts.rolling_betas(prices, "FUND", period="day")
    >>> ts.plot_rolling_betas(series).savefig("betas.png")  # doctest: +SKIP
    """
    if missing := [name for name in _COLUMNS if name not in series]:
        raise InputError(f"this is not a table of rolling_betas or --series: it lacks {', '.join(missing)}")
    if series.empty:
        raise InputError("the series has no rows: no target has held a factor")
    shown = _chosen("target", targets, series) or list(series["target"].unique()[:_MOST_TARGETS])
    drawn = _chosen("factor", factors, series)
    # A CSV file's stamps are text, whose offsets change with the clocks.
    stamps = (
        series["time"]
        .drop_duplicates()
        .sort_values(key=lambda times: pd.to_datetime(times, utc=True, format="ISO8601"))
    )
    times = pd.Index(stamps)
    pyplot = import_extra("matplotlib.pyplot", "plot")
    figure, axes = pyplot.subplots(
        len(shown), figsize=(10, 1 + 2.8 * len(shown)), sharex=True, squeeze=False, layout="constrained"
    )
    for target, panel in zip(shown, axes[:, 0], strict=True):
        _draw(panel, series[series["target"] == target], drawn, times)
        panel.set_title(str(target), loc="left", parse_math=False)
    ticks = np.unique(np.linspace(0, len(times) - 1, 6).astype(int))
    axes[-1, 0].set_xticks(ticks, [f"{pd.Timestamp(time):%Y-%m-%d\n%H:%M}" for time in times[ticks]])
    figure.supylabel("current beta with 95% band; dashed: average of a period", fontsize="medium")
    return cast("Figure", figure)


def _chosen(role: str, given: str | Sequence[str] | None, series: pd.DataFrame) -> list[str]:
    names, known = (
        [given] if isinstance(given, str) else list(() if given is None else given),
        set(series[role]),
    )
    for name in names:
        if name not in known:
            raise unknown_name(role, name, sorted(map(str, known)))
    return names


def _draw(panel: Any, rows: pd.DataFrame, factors: list[str], times: pd.Index) -> None:
    evidence = (rows["current"] / rows["stderr"]).abs().groupby(rows["factor"]).sum()
    factors = factors or list(evidence.nlargest(_MOST_FACTORS).index)
    windows, lines = np.arange(len(times)), []
    for place, factor in enumerate(factors):
        path, colour = rows[rows["factor"] == factor].set_index("time").reindex(times), f"C{place}"
        current, reach = path["current"].to_numpy(), Z95 * path["stderr"].to_numpy()
        lines += panel.plot(windows, current, color=colour, marker=".", markersize=2)
        panel.fill_between(windows, current - reach, current + reach, color=colour, alpha=0.15, linewidth=0)
        panel.plot(windows, path["rolling"].replace(0, np.nan).to_numpy(), "--", color=colour, linewidth=0.9)
    panel.axhline(0, color="0.6", linewidth=0.8)
    for text in panel.legend(lines, map(str, factors), loc="upper left", bbox_to_anchor=(1, 1)).get_texts():
        text.set_parse_math(False)
