"""Size and power of the test of constant betas, on the paper's simulation with six of its factors."""

import numpy as np

import ted_stream as ts
from benchmarks.harness import print_table
from ted_stream.study.constancy import constancy_test

ROWS = 1000


def pvalue(seed, wander=0.0, heavy=False):
    """`wander` is the share of the paper's movement of the betas that is kept."""
    constant, varying = (ts.simulate(ROWS, 6, seed, beta=each) for each in ("constant", "varying"))
    x, y = constant.X.to_numpy(), (constant.y + wander * (varying.y - constant.y)).to_numpy()
    if heavy:  # Student's t with 4 degrees of freedom, and a U-shaped day
        shape = 1 + 2 * np.linspace(-1, 1, 50)[np.arange(ROWS) % 50] ** 2
        volatility = shape / np.sqrt(np.random.default_rng([seed, 1]).chisquare(4, ROWS))
        x, y = x * volatility[:, None], y * volatility
    return constancy_test(x, y).pvalue


def main():
    cases = {
        "constant": ({}, 500),
        "constant, heavy tails": ({"heavy": True}, 500),
        "a tenth of the paper's movement": ({"wander": 0.1}, 100),
        "a third of it": ({"wander": 1 / 3}, 100),
        "all of it": ({"wander": 1.0}, 100),
    }
    rows = []
    for name, (options, runs) in cases.items():
        pvalues = np.array([pvalue(seed, **options) for seed in range(runs)])
        rows.append([name, runs, np.mean(pvalues <= 0.05), np.mean(pvalues <= 0.01)])
    print_table(f"Share rejected, n = {ROWS}", ["betas", "runs", "at 5%", "at 1%"], rows)


if __name__ == "__main__":
    main()
