"""The simulation study's figures. They need the `plot` extra."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ted_stream.arrays import Floats
from ted_stream.errors import import_extra
from ted_stream.storage.files import atomic
from ted_stream.study.replication import BETAS, OURS, Record
from ted_stream.study.simulation import simulate

NORMS = {"max_error": "max error", "l1_error": "L1 error", "l2_error": "L2 error"}
QUARTILES = {"Q3": 0.75, "median": 0.5, "Q1": 0.25}


def draw_figures(records: Sequence[Record], summary: pd.DataFrame, p: int, folder: Path) -> list[Path]:
    """Write the error curves, and the trajectories of each of our methods."""
    figures = {"errors": _errors(summary)}
    for method in OURS:
        for beta in BETAS:
            if chosen := [each for each in records if (each["method"], each["beta"]) == (method, beta)]:
                figures[f"trajectories_{method}_{beta}"] = _trajectories(chosen, p)
    paths = [folder / f"{name}.png" for name in figures]
    for path, figure in zip(paths, figures.values(), strict=True):
        with atomic(path) as file:
            figure.savefig(file, format="png", dpi=110)
    return paths


def _grid(rows: int, columns: int, **shared: str) -> tuple[Any, Any]:
    figure = import_extra("matplotlib.figure", "plot").Figure(
        (4 * columns + 2, 3 * rows), layout="constrained"
    )
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def _errors(summary: pd.DataFrame) -> Any:
    figure, axes = _grid(len(BETAS), len(NORMS))
    for row, beta in zip(axes, BETAS, strict=True):
        for axis, (norm, label) in zip(row, NORMS.items(), strict=True):
            methods = summary[summary["beta"] == beta].groupby("method", sort=False)
            for place, (method, table) in enumerate(methods):
                width, dashes = 3 if method in OURS else 1, "-" if place < 10 else "--"
                axis.plot(
                    table["n"], table[norm], marker=".", label=method, linewidth=width, linestyle=dashes
                )
            axis.set(title=f"{beta} betas: {label}", xlabel="n", yscale="log", xticks=summary["n"].unique())
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right center")
    return figure


def _trajectories(records: Sequence[Record], p: int) -> Any:
    """The runs at three quartiles of the L2 error at the largest n, and the mean of all runs."""
    sizes = sorted({each["n"] for each in records})
    paths = {(each["n"], each["seed"]): np.array(each["path"]) for each in records}
    median_abs = sorted((each["l2_error"], each["seed"]) for each in records if each["n"] == sizes[-1])
    seeds = [seed for _, seed in median_abs]
    rows = {label: [seeds[round(share * (len(seeds) - 1))]] for label, share in QUARTILES.items()}
    rows["mean"] = seeds

    figure, axes = _grid(len(rows), len(sizes), sharey="row")
    for row, (label, chosen) in zip(axes, rows.items(), strict=True):
        truth = np.mean([_true_path(sizes[-1], p, seed, records[0]["beta"]) for seed in chosen], axis=0)
        for axis, n in zip(row, sizes, strict=True):
            estimate = np.mean([paths[n, seed] for seed in chosen], axis=0)
            middles = (np.arange(len(estimate)) + 0.5) * math.isqrt(n) / n
            for j, column in enumerate(estimate.T):
                name = f"x{j + 1}" if j < truth.shape[1] else "largest false factor"
                axis.plot(middles, column, color=f"C{j}", label=name)
            axis.plot(np.linspace(0, 1, len(truth)), truth, color="black", linewidth=0.6, label="true")
            axis.set(title=f"{label}, n = {n}", xlabel="time")
    handles, labels = axes[0, 0].get_legend_handles_labels()
    legend = dict(zip(labels, handles, strict=True))
    figure.legend(legend.values(), legend.keys(), loc="outside right center")
    return figure


def _true_path(n: int, p: int, seed: int, beta: Any) -> Floats:
    path: Floats = simulate(n, p, seed, beta=beta).beta_path.to_numpy()
    return path[:, path.any(axis=0)]
