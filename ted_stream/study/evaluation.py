"""Studies of the user's own prices: methods against rivals, the tuning constants, constancy of betas."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ted_stream.errors import InputError, MissingExtraError, Warn, log_warning, unknown_name
from ted_stream.estimator import checks
from ted_stream.estimator.paper.tuning import C_H, C_LAMBDA, C_TAU
from ted_stream.estimator.registry import option_defaults
from ted_stream.market.sampling import Duration
from ted_stream.pipeline.replay import sampled_periods
from ted_stream.pipeline.settings import Names, Settings
from ted_stream.storage.files import Location
from ted_stream.study.constancy import constancy_test
from ted_stream.study.prices import Progress, Study, open_study
from ted_stream.study.rivals import FEWEST_ROWS, ON_SUBSET, RIVALS, check_rival
from ted_stream.study.scoring import Contest, Entrant, Period, rival, streamed
from ted_stream.study.tables import write_table

OURS = ("paper", "pooled", "hedge")
USUAL = (*OURS, "akx", "ols", "lasso", "adaptive_lasso", "ridge", "elastic_net", "dantzig")


def evaluate(
    data: Any,
    targets: Names,
    *,
    every: Duration | Sequence[Duration] = "5min",
    methods: Names | None = None,
    subset: Names | None = None,
    out: Location | None = None,
    progress: Progress = lambda stage, fraction: None,
    warn: Warn = log_warning,
    **options: Any,
) -> pd.DataFrame:
    """Fit each method on each period of prices and score it on the next, as `ted-stream evaluate` does.

    Parameters
    ----------
    data, targets
        As for `replay`.
    every
        One sampling interval or several.
    methods
        Among "paper", "pooled", "hedge" and the rivals, or "all". The default is ours and the quick rivals.
    subset
        The few factors that "akx_subset" and "ols_subset" use.
    out
        A CSV, Parquet or JSON Lines file to write as well.
    progress, warn
        Called with a stage and the fraction of it done; and with each warning.
    **options
        The other arguments of `replay`: `period`, `factors`, `exclude`, `tz`, ... A method's option goes to
        each of our methods that has it.

    Returns
    -------
    The columns `method, target, every, r2_in, r2_out, mae_out, factors, seconds`.

    Examples
    --------
    >>> import numpy as np, pandas as pd, ted_stream as ts
    >>> moves = np.random.default_rng(0).normal(0, 1e-3, (577, 2))
    >>> times = pd.date_range("2025-01-06", periods=577, freq="5min", tz="UTC")
    >>> prices = pd.DataFrame(100 * np.exp(moves.cumsum(0) @ [[1, 1.5], [0, 0.5]]), times, ["SPY", "FUND"])
    >>> ts.evaluate(prices, "FUND", period="day", methods="pooled,ols")["r2_out"].round(1).tolist()
    [0.9, 0.9]
    """
    if "method" in options:
        raise InputError("evaluate compares several methods: name them with methods=")
    intervals = list(dict.fromkeys(_split(every))) if isinstance(every, Iterable) else [every]
    names = _chosen_methods(methods, bool(subset), warn)
    tuning = _share_out(options, names)
    rows = []
    with open_study(data, targets, intervals, options, out, progress, warn) as study:
        for interval, settings in study.samplings.items():
            entrants = partial(_entrants, names, tuning, _subset_columns(subset, settings))
            contest = _play(study, interval, entrants)
            rows += [
                {"method": name, "target": target, "every": interval, **contest.scores[name][place].columns()}
                for place, target in enumerate(settings.targets)
                for name in names
            ]
    return write_table(pd.DataFrame(rows), out)


def sensitivity(
    data: Any,
    targets: Names,
    *,
    every: Duration = "5min",
    points: int = 5,
    out: Location | None = None,
    progress: Progress = lambda stage, fraction: None,
    warn: Warn = log_warning,
    **options: Any,
) -> pd.DataFrame:
    """Score `method="paper"` with one tuning constant fixed at a time, at `points` values over its range.

    The other arguments are those of `evaluate`. The table has `constant` and `value` in place of `method`;
    in the row "tuned", the paper's rules choose all three.
    """
    checks.whole_number("points", points, 2)
    tuning = _share_out(options, ["paper"])["paper"]
    sweep: dict[str, dict[str, float]] = {"tuned": {}}
    for constant, grid in (("c_lambda", C_LAMBDA), ("c_tau", C_TAU), ("c_h", C_H)):
        if constant != "c_tau" or tuning.get("precision", "clime") == "clime":
            values = np.geomspace(grid.min(), grid.max(), points).tolist()
            sweep |= {f"{constant} {value}": {constant: value} for value in values}

    def entrants(shape: tuple[int, int]) -> list[Entrant]:
        return [streamed("paper", shape, tuning | fixed, name) for name, fixed in sweep.items()]

    with open_study(data, targets, [every], options, out, progress, warn) as study:
        [(interval, settings)] = study.samplings.items()
        contest = _play(study, interval, entrants)
    rows = [
        {"constant": constant, "value": value, "target": target, "every": interval, **score.columns()}
        for name, fixed in sweep.items()
        for constant, value in (fixed or {"tuned": np.nan}).items()
        for target, score in zip(settings.targets, contest.scores[name], strict=True)
    ]
    return write_table(pd.DataFrame(rows), out)


def constancy_by_period(
    data: Any,
    targets: Names,
    *,
    every: Duration = "5min",
    out: Location | None = None,
    progress: Progress = lambda stage, fraction: None,
    warn: Warn = log_warning,
    **options: Any,
) -> pd.DataFrame:
    """`constancy_test` on each period and target: `period_start, target, factor, pvalue, increments`.

    The row whose factor is "all" tests the betas jointly. The arguments are those of `evaluate`.
    """
    rows, refusals = [], []
    with open_study(data, targets, [every], options, out, progress, warn) as study:
        [settings] = study.samplings.values()
        for period in sampled_periods(study.source, settings):
            progress("Testing", study.source.fraction)
            for target in settings.targets:
                try:
                    test = constancy_test(period.X, period.Y[target])
                except InputError as error:
                    refusals.append(f"{target} from {period.start:%Y-%m-%d %H:%M}: {error}")
                    continue
                pvalues = [("all", test.pvalue), *test.factor_pvalues.items()]
                rows += [(period.start.isoformat(), target, *each, test.rows) for each in pvalues]
    if not rows:
        raise InputError(refusals[0] if refusals else f"the prices give no increments at {every}")
    for refusal in refusals:
        warn(f"not tested: {refusal}")
    columns = ["period_start", "target", "factor", "pvalue", "increments"]
    return write_table(pd.DataFrame(rows, columns=columns), out)


def _play(study: Study, every: str, entrants: Callable[[tuple[int, int]], list[Entrant]]) -> Contest:
    # A first, tiny period keeps importing and compiling out of the times.
    study.progress("Starting", 0.0)
    tiny = np.random.default_rng(0).normal(size=(2 * FEWEST_ROWS, 3))
    Contest(entrants((2, 1))).play(Period(tiny[:, :2], tiny[:, 2:], len(tiny)))

    settings = study.samplings[every]
    contest = Contest(entrants((len(settings.factors), len(settings.targets))))
    for sampled in sampled_periods(study.source, settings):
        period = Period(sampled.X.to_numpy(), sampled.Y.to_numpy(), sampled.expected, settings.window)
        contest.play(period, partial(study.progress, f"Every {every}, from {sampled.start:%Y-%m-%d %H:%M}"))

    scores = next(iter(contest.scores.values()), [])
    if not any(score.inside for score in scores):
        raise InputError(
            f"at {every}, no period has a whole window and the {FEWEST_ROWS} increments that a fit needs; "
            "choose a shorter --every or a longer --period"
        )
    if contest.too_short:
        study.warn(f"at {every}, {contest.too_short} periods of a target had too few increments to fit")
    for target, score in zip(settings.targets, scores, strict=True):
        if not score.outside:
            study.warn(f"at {every}, {target} has no next period to be scored on; try a shorter --period")
    return contest


def _entrants(
    names: Sequence[str], tuning: Mapping[str, Any], subset: Sequence[int], shape: tuple[int, int]
) -> list[Entrant]:
    # The warm-up period has fewer factors than the subset may name, so it takes the first.
    subset = [column for column in subset if column < shape[0]] or [0]
    entrants = [rival(name, subset) for name in names if name in RIVALS]
    if "paper" in tuning:
        entrants.append(streamed("paper", shape, tuning["paper"], "paper"))
    if "pooled" in tuning:
        entrants.append(streamed("pooled", shape, tuning["pooled"], "pooled", "hedge"))
    return entrants


def _chosen_methods(methods: Names | None, has_subset: bool, warn: Warn) -> list[str]:
    extra = ON_SUBSET if has_subset else ()
    names = [*USUAL, *extra] if methods is None else list(dict.fromkeys(_split(methods)))
    if names == ["all"]:
        names = [*OURS, *(name for name in RIVALS if name not in ON_SUBSET), *extra]
    if not names:
        raise InputError("name at least one method")
    missing: dict[str, MissingExtraError] = {}
    for name in names:
        if name not in (*OURS, *RIVALS):
            raise unknown_name("method", name, (*OURS, *RIVALS, "all"))
        if name in ON_SUBSET and not has_subset:
            raise InputError(f"{name} needs its factors: name them with --subset")
        try:
            if name in RIVALS:
                check_rival(name)
        except MissingExtraError as error:
            if methods is not None:
                raise
            missing[name] = error
    if missing:
        warn(f"leaving out {', '.join(missing)}: {next(iter(missing.values()))}")
    return [name for name in names if name not in missing]


def _share_out(options: dict[str, Any], names: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Take the methods' options out of `options`, and give them to those of our methods that will run."""
    running = {"pooled" if name == "hedge" else name for name in names if name in OURS}
    tuning: dict[str, dict[str, Any]] = {method: {} for method in running}
    for option in (option_defaults("paper").keys() | option_defaults("pooled")) & set(options):
        value = options.pop(option)
        if option == "truncation" and isinstance(value, bool):
            value = "running" if value else None
        takers = [method for method in running if option in option_defaults(method)]
        if not takers:
            raise InputError(f"none of the chosen methods has the option {option}")
        for method in takers:
            tuning[method][option] = value
    return tuning


def _subset_columns(subset: Names | None, settings: Settings) -> list[int]:
    names = _split(subset or ())
    for name in names:
        if name not in settings.factors:
            raise unknown_name("factor in the subset", name, settings.factors)
    return [settings.factors.index(name) for name in names]


def _split(given: Iterable[Any]) -> list[Any]:
    """The items of a list, or of text with commas, or of a list of such texts."""
    items: list[Any] = []
    for item in [given] if isinstance(given, str) else given:
        items += filter(None, map(str.strip, item.split(","))) if isinstance(item, str) else [item]
    return items
