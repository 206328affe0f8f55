"""Precision, recall and error of each reading of the paper's tuning rules, on its time-varying simulation.

Usage: python -m benchmarks.paper_readings [RUNS [N ...]]
"""

import math
import sys
from collections import defaultdict
from unittest.mock import patch

import numpy as np

import ted_stream as ts
from benchmarks.harness import print_table
from ted_stream.estimator.paper import threshold, truncate_period, tuning
from ted_stream.solvers import solve_paths
from ted_stream.study.replication import measure


class ClimeReadings:
    """Ways to take Omega from one window's CLIME path, which is solved once for all of them."""

    def __init__(self, n):
        self.levels, self.solved = tuning.C_TAU * tuning.tau_rate(n, 100), {}

    def path(self, gram):
        if (key := gram.tobytes()) not in self.solved:
            paths = solve_paths(gram, np.eye(len(gram)), self.levels)
            self.solved[key] = paths.coef.transpose(1, 2, 0), (paths.reached == self.levels).all(axis=0)
        return self.solved[key]

    def matrix_square(self, gram, rows):
        errors = [(gram @ omega - np.eye(len(gram)), omega) for omega in self.path(gram)[0]]
        return min(errors, key=lambda pair: (pair[0] * pair[0].T).sum())[1]

    def feasible_only(self, gram, rows):
        omegas, feasible = self.path(gram)
        return omegas[feasible][-1]

    def symmetrised(self, gram, rows):
        omega = self.path(gram)[0][-1]
        return np.where(np.abs(omega) <= np.abs(omega.T), omega, omega.T)


def rethreshold(estimate, x, y, levels):
    path, k = estimate.path.to_numpy(), math.isqrt(len(y))
    windows = [(x[i * k : (i + 1) * k], y[i * k : (i + 1) * k]) for i in range(len(path))]
    best = threshold.choose_level(path, np.full_like(path, k), windows, levels, soft=False)
    return threshold.apply_threshold(estimate.debiased.to_numpy(), levels[best], soft=False)


def readings(simulation):
    raw_x, raw_y = simulation.X.to_numpy(), simulation.y.to_numpy()
    (x, y), n = truncate_period(raw_x, raw_y), len(raw_y)

    def fit(**options):
        return ts.fit(x, y, "paper", truncation=None, **options)

    ours, clime = fit(), ClimeReadings(n)
    yield "ours", ours.beta
    yield "running truncation", ts.fit(raw_x, raw_y, "paper").beta
    yield "tau: matrix square", fit(precision=clime.matrix_square).beta
    yield "tau: only levels that every column meets", fit(precision=clime.feasible_only).beta
    yield "Omega symmetrised", fit(precision=clime.symmetrised).beta
    with patch("ted_stream.estimator.paper.window.lambda_rate", lambda n, p: n * tuning.lambda_rate(n, p)):
        yield "lambda not divided by n", fit().beta
    levels, units = tuning.C_H[:, None] * tuning.h_rate(n, 100), threshold.standard_units([(x, y)])
    yield "h on unstandardised betas", rethreshold(ours, x, y, levels * np.ones(100))
    yield "h from 10 values", rethreshold(ours, x, y, levels[::11] * units)
    yield "h scored on the untruncated target", rethreshold(ours, x, raw_y, levels * units)


def main(runs=30, *sizes):
    sizes = sizes or (1000,)
    found = defaultdict(lambda: defaultdict(list))
    for n in sizes:
        for seed in range(runs):
            simulation = ts.simulate(n, 100, seed)
            for name, beta in readings(simulation):
                found[name][n].append(measure(np.asarray(beta), simulation.integrated_beta.to_numpy()))

    def cell(by_size, key):
        return " / ".join(f"{np.mean([run[key] for run in by_size[n]]):.3f}" for n in sizes)

    keys = "precision", "recall", "l2_error"
    rows = [[name, *(cell(by_size, key) for key in keys)] for name, by_size in found.items()]
    print_table(f"Readings of the paper at n = {sizes}, {runs} runs", ["reading", *keys], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
