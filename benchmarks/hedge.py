"""Next-window R² of the hedge against least squares, ridge and LassoCV refitted on the trailing period.

Targets are evenly spaced through each panel's symbols. Every method hedges the same raw increments, from the
second period on. The rivals are refitted before every window. LassoCV takes seconds a fit, so it chooses its
penalty again every `RETUNE` windows and is refitted at that penalty in between.
"""

import warnings

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV, RidgeCV, lasso_path

import ted_stream as ts
from benchmarks.harness import print_table
from benchmarks.panels import CRYPTO, INDIA, US, Panel
from ted_stream.arrays import Floats

TARGETS = 12
RETUNE = 45
CRASHES = ((US, "2025-10-10", 3 * 77), (CRYPTO, "2025-02-03", 3 * 288))  # the first day, and three days' rows
RETUNE_IN_A_CRASH = 3


def split(panel: Panel, offset: int = 0) -> tuple[Floats, Floats] | None:
    if (increments := panel.increments()) is None:
        return None
    increments = increments.drop(columns=list(panel.derived))
    whole = increments.columns[increments.notna().mean() > 0.99]
    targets = whole[offset :: len(whole) // TARGETS][:TARGETS]
    return increments.drop(columns=targets).to_numpy(), increments[targets].fillna(0).to_numpy()


def our_errors(x: Floats, y: Floats, period: int) -> tuple[list[ts.WindowClosed], Floats]:
    """The windows after the first period, and their squared errors (windows, targets)."""
    stream = ts.Stream(range(x.shape[1]), [f"y{t}" for t in range(y.shape[1])], period, missing="mask")
    windows = [each for each in stream.update(x, y) if isinstance(each, ts.WindowClosed) and each.period]
    return windows, np.array([window.hedge_error for window in windows])


def rival_errors(
    x: Floats, y: Floats, period: int, windows: list[ts.WindowClosed], retune: int = RETUNE
) -> dict[str, Floats]:
    x = np.nan_to_num(x)
    errors: dict[str, list[Floats]] = {"least squares": [], "ridge": [], "LassoCV": []}
    lasso = np.zeros((y.shape[1], x.shape[1]))
    for number, window in enumerate(windows):
        past, ahead = slice(window.start - period, window.start), slice(window.start, window.stop)
        scale = np.where(x[past].std(axis=0) > 0, x[past].std(axis=0), 1.0)
        train, gram = np.asfortranarray(x[past] / scale), x[past].T @ x[past] / np.outer(scale, scale)
        cross = train.T @ y[past]
        if number % retune == 0:
            penalties = [LassoCV(cv=5, fit_intercept=False).fit(train, each).alpha_ for each in y[past].T]
        for t, penalty in enumerate(penalties):
            settings = {"precompute": gram, "Xy": cross[:, t].copy(), "coef_init": lasso[t].copy()}
            lasso[t] = lasso_path(train, y[past, t].copy(), alphas=[penalty], **settings)[1][:, 0]
        ridge = RidgeCV(np.geomspace(0.1, 1e5, 13), fit_intercept=False, alpha_per_target=True)
        fits = (np.linalg.lstsq(gram, cross)[0], ridge.fit(train, y[past]).coef_.T, lasso.T)
        for record, coef in zip(errors.values(), fits, strict=True):
            record.append(((y[ahead] - x[ahead] / scale @ coef) ** 2).sum(axis=0))
    return {name: np.array(record) for name, record in errors.items()}


def crashes() -> None:
    table = []
    for panel, day, rows in CRASHES:
        if (data := split(panel)) is None:
            continue
        times = panel.increments().index
        start = times.searchsorted(pd.Timestamp(day, tz=times.tz))
        windows, _ = our_errors(*(each[: start + rows] for each in data), panel.period)
        windows = [window for window in windows if window.stop > start]
        ours, variation = np.sum([(window.hedge_error, window.variation) for window in windows], axis=0)
        lasso = rival_errors(*data, panel.period, windows, RETUNE_IN_A_CRASH)["LassoCV"].sum(axis=0)
        figures = (f"{np.mean(1 - errors / variation):.4f}" for errors in (ours, lasso))
        table.append([panel.name, day, *figures, f"{(lasso < ours).sum()} of {TARGETS}"])
    print_table(
        "R² over three days from a crash", ["panel", "from", "hedge", "LassoCV", "LassoCV wins"], table
    )


def main() -> None:
    warnings.simplefilter("ignore", ConvergenceWarning)
    crashes()
    table = []
    for panel in (US, INDIA, CRYPTO):
        if (data := split(panel)) is None:
            continue
        windows, ours = our_errors(*data, panel.period)
        variation = np.array([window.variation for window in windows])
        for name, errors in {"hedge": ours, **rival_errors(*data, panel.period, windows)}.items():
            by_window = np.nanmean(1 - errors / np.where(variation > 0, variation, np.nan))
            overall = np.mean(1 - errors.sum(axis=0) / variation.sum(axis=0))
            beaten = (
                "" if name == "hedge" else f"{(errors.sum(axis=0) < ours.sum(axis=0)).sum()} of {TARGETS}"
            )
            table.append([panel.name, name, f"{by_window:.4f}", f"{overall:.4f}", beaten])
    header = [
        "panel",
        "method",
        "mean R² of a window",
        "R² of all windows",
        "targets where it beats the hedge",
    ]
    print_table("Out-of-sample hedging", header, table)


if __name__ == "__main__":
    main()
