"""The paper method's own kernels against the general tools that could do their jobs."""

import time
import warnings

import numpy as np

import ted_stream as ts
from benchmarks.harness import print_table, race, threads
from ted_stream.errors import import_extra
from ted_stream.estimator.paper.edge import edge_columns
from ted_stream.estimator.paper.local import SHARES
from ted_stream.estimator.paper.penalised import descent_paths
from ted_stream.estimator.paper.window import standardise
from ted_stream.estimator.poet import poet_precision


def window(k, p):
    simulation = ts.simulate(k * k, p, seed=0)
    rows = standardise(np.column_stack([simulation.X, simulation.y])[:k])[0]
    return rows[:, :-1], rows[:, -1], rows[:, :-1].T @ rows[:, :-1] / k


def edge(k, p):
    gram = window(k, p)[2]
    return (
        f"infeasible CLIME, {k} x {p}",
        "the path",
        lambda: edge_columns(gram, 0.03),
        lambda: ts.clime(gram, 0.03),
    )


def lasso():
    x, y, gram = window(40, 272)
    cross, lasso_path = x.T @ y / len(y), import_extra("sklearn.linear_model", "study").lasso_path
    levels = SHARES * np.abs(cross).max()
    return (
        "LASSO path, 40 x 272",
        "scikit-learn",
        lambda: descent_paths(gram[None], cross[None], levels, np.ones((1, len(cross))), "lasso"),
        lambda: lasso_path(x, y, alphas=levels, tol=1e-6, max_iter=20_000),
    )


def poet():
    gram = window(40, 1000)[2]
    return "POET, 40 x 1000", "CLIME at 0.35", lambda: poet_precision(gram, 40), lambda: ts.clime(gram, 0.35)


def main():
    rows = []
    with threads(1), warnings.catch_warnings(action="ignore"):
        for job, peer, ours, theirs in (edge(63, 100), edge(40, 272), lasso(), poet()):
            seconds = race({"ours": ours, "peer": theirs}, rounds=3, clock=time.process_time)
            rows.append([job, seconds["ours"], peer, seconds["peer"] / seconds["ours"]])
    print_table(
        "Parts of the paper's method, one thread", ["job", "seconds", "against", "times faster"], rows
    )


if __name__ == "__main__":
    main()
