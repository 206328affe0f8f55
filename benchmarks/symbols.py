"""How far adding ten factors and dropping ten moves the other betas of a sparse target."""

import numpy as np

import ted_stream as ts
from benchmarks.harness import print_table

FACTORS, CHANGED, PERIOD = 100, 10, 1600


def _moves(seed: int, method: str) -> list[list[float]]:
    """In standard errors: the true factors' betas and all debiased ones, at once and at two periods' ends."""
    sim = ts.simulate(n=2 * PERIOD, p=FACTORS + CHANGED, seed=seed, beta="constant")
    true = sim.beta_path.columns[sim.beta_path.any()]
    idle = np.random.default_rng(seed).permutation(sim.X.columns.difference(true))
    added, dropped = list(idle[:CHANGED]), list(idle[CHANGED : 2 * CHANGED])
    first = [name for name in sim.X.columns if name not in added]
    plain, changed = (ts.Stream(first, ["y"], PERIOD, method=method) for _ in range(2))
    found = []
    for start, stop in ((0, PERIOD // 2 + 7), (PERIOD // 2 + 7, PERIOD), (PERIOD, 2 * PERIOD)):
        for stream in (plain, changed):
            stream.update(sim.X[list(stream.factors)][start:stop], sim.y[start:stop])
        if not start:
            changed.add(factors=added)
            changed.drop(dropped)
        before, after = plain.estimate(), changed.estimate()
        betas = abs(after.beta - before.beta) / before.beta_stderr
        found.append([betas[true].median(), (abs(after.debiased - before.debiased) / before.stderr).median()])
    return found


def main(seeds: int = 6) -> None:
    rows = []
    for method in ("pooled", "paper"):
        moves = np.nanmedian([_moves(seed, method) for seed in range(seeds)], axis=0)
        moments = "at once", "at the period's end", "a period later"
        rows += [
            [method, moment, *(f"{each:.2f}" for each in pair)]
            for moment, pair in zip(moments, moves, strict=True)
        ]
    print_table(
        f"Median move in standard errors, {FACTORS} factors, {seeds} seeds",
        ["method", "when", "beta, true factors", "debiased, all that stay"],
        rows,
    )


if __name__ == "__main__":
    main()
