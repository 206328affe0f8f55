"""One CLIME from a cold start, against scipy.optimize.linprog by column and on two threads."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.optimize import linprog

from benchmarks.harness import panel_increments, print_table, race, threads
from ted_stream import clime, simulate
from ted_stream.solvers import solve_paths

# linprog needs over a minute for all the columns, so it is timed on some and scaled up.
SAMPLED_COLUMNS = 6
# A second core comes and goes on a shared host, so its gain takes more rounds to measure.
THREAD_ROUNDS, REPEATS = 21, 10


def problems():
    simulated = simulate(n=1600, p=272, seed=0, jumps=False).X
    yield "simulated", np.asarray(simulated)[:40], 0.30
    for rows, level in ((40, 0.38), (1600, 0.12)):
        if (increments := panel_increments("crypto_2025", rows)) is not None:
            yield "crypto panel", increments.to_numpy(), level


def linprog_norms(gram, crosses, level):
    """The least l1 norm for each cross, with b split into its positive and negative parts."""
    matrix, costs = np.block([[gram, -gram], [-gram, gram]]), np.ones(2 * len(gram))
    return [linprog(costs, matrix, np.concatenate([level + cross, level - cross])).fun for cross in crosses]


def compare(gram, level):
    """Seconds for one CLIME, its speed-ups, and the largest relative gap to linprog's objective."""
    solution = clime(gram, level)
    # Infeasible columns are timed for the simplex but not for linprog, which can stall on them.
    feasible = np.flatnonzero(solution.status == "solved")
    columns = feasible[np.linspace(0, len(feasible) - 1, SAMPLED_COLUMNS).astype(int)]
    crosses, to_whole = np.eye(len(gram))[columns], len(gram) / len(columns)
    gap = np.abs(
        np.abs(solution.coef[:, columns]).sum(axis=0) / linprog_norms(gram, crosses, level) - 1
    ).max()
    if not gap <= 1e-7:
        raise AssertionError(f"the objective differs from linprog's by {gap:.1e}")

    with threads(1):
        seconds = race(
            {
                "one": lambda: clime(gram, level),
                "linprog": lambda: linprog_norms(gram, crosses, level),
                "highs": lambda: solve_paths(gram, crosses, np.array([level]), solver="highs"),
            }
        )
    one = seconds["one"]
    return one * 1e3, seconds["linprog"] * to_whole / one, seconds["highs"] * to_whole / one, f"{gap:.0e}"


def gains(gram, level):
    """The gain from a second thread, and the most that the machine gives: that of two unrelated calls at once."""

    def repeat(_=None):
        for _ in range(REPEATS):
            clime(gram, level)

    def shared():
        with threads(2):
            repeat()

    with threads(1), ThreadPoolExecutor(2) as pool:
        peers = {"one": repeat, "two": shared, "apart": lambda: list(pool.map(repeat, range(2)))}
        seconds = race(peers, rounds=THREAD_ROUNDS)
    return seconds["one"] / seconds["two"], seconds["one"] * 2 / seconds["apart"]


def main():
    cases = {
        f"{name}, {len(x)} x {x.shape[1]}, level {level}": (np.corrcoef(x.T), level)
        for name, x, level in problems()
    }
    print_table(
        f"One CLIME on one thread: median (least to most) of 5 rounds, peers from {SAMPLED_COLUMNS} columns",
        ("problem", "ms", "times linprog's speed", 'times solver="highs"', "gap"),
        [(name, *compare(*case)) for name, case in cases.items()],
    )
    if (os.cpu_count() or 1) > 1:
        print_table(
            f"Times the speed of one thread, {THREAD_ROUNDS} rounds",
            ("problem", "two threads", "two unrelated calls at once"),
            [(name, *gains(*case)) for name, case in cases.items()],
        )


if __name__ == "__main__":
    main()
