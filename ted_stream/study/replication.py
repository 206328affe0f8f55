"""The paper's simulation study. Each fit is a line of a journal, so an interrupted study carries on."""

import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from ted_stream.arrays import Floats
from ted_stream.errors import InputError, unknown_name
from ted_stream.estimator import checks
from ted_stream.estimator.paper import truncate_period
from ted_stream.estimator.paper.local import LOCALS
from ted_stream.estimator.stream import Stream
from ted_stream.storage.files import append
from ted_stream.study.rivals import FEWEST_ROWS, check_rival, fit_rival
from ted_stream.study.simulation import Simulation, simulate
from ted_stream.threads import single_threaded_blas

BETAS: tuple[Literal["varying", "constant"], ...] = ("varying", "constant")
SIZES = (1000, 2000, 4000)
OURS = ("paper", "pooled")
METHODS = (*OURS, "akx", *LOCALS, "bayesian_lasso")
MEASURES = ("max_error", "l1_error", "l2_error", "precision", "recall")
Record = dict[str, Any]


def replicate(
    folder: Path,
    *,
    runs: int = 200,
    rival_runs: int | None = None,
    methods: Sequence[str] = METHODS,
    sizes: Sequence[int] = SIZES,
    p: int = 100,
    progress: Callable[[str, float], object] = lambda stage, fraction: None,
) -> list[Record]:
    """A record for each method, n, kind of beta and seed, computing those that `folder` does not hold yet."""
    checks.whole_number("runs", runs, 1)
    checks.whole_number("p", p, 1)
    rival_runs = runs if rival_runs is None else checks.whole_number("rival_runs", rival_runs, 0)
    for n in sizes:
        checks.whole_number("n", n, FEWEST_ROWS)
    for method in methods:
        if method not in METHODS:
            raise unknown_name("method", method, METHODS)
        if method not in OURS and rival_runs:
            check_rival(method)
    wanted = [
        (method, n, p, seed)
        for seed in range(max(runs, rival_runs))
        for n in dict.fromkeys(sizes)
        for method in dict.fromkeys(methods)
        if seed < (runs if method in OURS else rival_runs)
    ]
    if not wanted:
        raise InputError("there is nothing to run: name a method and a sample size")

    folder.mkdir(parents=True, exist_ok=True)
    journal = folder / "runs.jsonl"
    done = dict(_read_journal(journal))
    missing = [task for task in wanted if task not in done]
    with journal.open("ab", buffering=0) as file:
        for count, task in enumerate(missing):
            progress("Simulating", count / len(missing))
            done[task] = _run(*task)
            # The leading line break parts this record from one that a crash left unfinished.
            append(file, b"\n" + json.dumps({"task": task, "records": done[task]}).encode())
    return [record for task in wanted for record in done[task]]


def summarise(records: Sequence[Record]) -> pd.DataFrame:
    """Mean errors, precision and recall, by kind of beta, method and n."""
    groups = pd.DataFrame(records).groupby(["beta", "method", "n"], sort=False)
    table = groups[list(MEASURES)].mean()
    table.insert(0, "runs", groups.size())
    table["precision_stderr"] = groups["precision"].sem()
    order = sorted(table.index, key=lambda key: (BETAS.index(key[0]), METHODS.index(key[1]), key[2]))
    return table.loc[order].reset_index()


def measure(beta: Floats, truth: Floats) -> dict[str, float]:
    error, hits = np.abs(beta - truth), np.count_nonzero((beta != 0) & (truth != 0))
    precision, recall = hits / max(int(np.count_nonzero(beta)), 1), hits / np.count_nonzero(truth)
    values = error.max(), error.sum(), np.linalg.norm(error), precision, recall
    return dict(zip(MEASURES, map(float, values), strict=True))


def _run(method: str, n: int, p: int, seed: int) -> list[Record]:
    simulations = [simulate(n, p, seed, beta=beta) for beta in BETAS]
    results = _run_ours(method, simulations) if method in OURS else _run_rival(method, simulations)
    return [
        {"method": method, "n": n, "seed": seed, "beta": beta, **result}
        for beta, result in zip(BETAS, results, strict=True)
    ]


def _run_ours(method: str, simulations: Sequence[Simulation]) -> Iterator[Record]:
    # Both kinds of beta have the same factors, so as two targets they share every CLIME.
    x, y = simulations[0].X.to_numpy(), np.column_stack([each.y for each in simulations])
    options: dict[str, Any] = {}
    if method == "paper":
        (x, y), options = truncate_period(x, y), {"truncation": None}
    stream = Stream(range(x.shape[1]), BETAS, len(x), method=method, **options)
    stream.update(x, y)
    for kind, simulation in zip(BETAS, simulations, strict=True):
        estimate, truth = stream.estimate(kind), simulation.integrated_beta.to_numpy()
        zeros = np.flatnonzero(truth == 0)
        worst = zeros[np.argsort(-np.abs(estimate.debiased.to_numpy()[zeros]))[:1]]
        path = estimate.path.to_numpy()[: len(x) // stream.window, [*np.flatnonzero(truth), *worst]]
        yield measure(estimate.beta.to_numpy(), truth) | {"path": path.round(4).tolist()}


def _run_rival(method: str, simulations: Sequence[Simulation]) -> Iterator[Record]:
    for each in simulations:
        with single_threaded_blas():
            beta = fit_rival(method, each.X.to_numpy(), each.y.to_numpy(), as_in_paper=True)
        yield measure(beta, each.integrated_beta.to_numpy())


def _read_journal(path: Path) -> Iterator[tuple[tuple[Any, ...], list[Record]]]:
    for line in path.read_bytes().splitlines() if path.exists() else ():
        try:
            entry = json.loads(line)
            (method, n, p, seed), records = entry["task"], entry["records"]
            for beta, record in zip(BETAS, records, strict=True):
                record |= {"method": method, "n": int(n), "seed": int(seed), "beta": beta}
                record |= {name: float(record[name]) for name in MEASURES}
            yield (method, n, p, seed), records
        except (ValueError, KeyError, TypeError):  # cut short by a crash, or damaged: that fit is made again
            continue
