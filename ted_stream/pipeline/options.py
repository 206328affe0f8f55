"""The options that decide a run's betas, and those that decide how it is run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ted_stream.options import COMMON, OptionGroup, option
from ted_stream.storage.files import Location


@dataclass(frozen=True, kw_only=True)
class SamplingOptions(OptionGroup):
    """Arguments of `Settings.parse`."""

    SECTION = "Sampling"

    targets: Any = option(list[str], "A,B", "Symbols to explain.", flag="--target --targets", section=COMMON)
    factors: Any = option(
        list[str], "C,D", "Symbols that explain them. In files, all the others by default.", section=COMMON
    )
    exclude: Any = option(list[str], "E,F", "Symbols to leave out of the factors.", section=COMMON)
    baskets: Any = option(
        Path,
        "FILE",
        "Columns name, symbol, and weight or quantity. Each name becomes a symbol.",
        section=COMMON,
    )
    every: Any = option(str, "DURATION", "Sampling interval, such as 30s.", default="5min", section=COMMON)
    period: Any = option(
        str,
        "PERIOD",
        "day, week, month, quarter, year, a duration or a count of increments.",
        default="month",
        section=COMMON,
    )
    calendar: str | None = option(
        str, "CODE", "Trading hours, such as XNYS. Default: gaps are found in the data."
    )
    max_gap: Any = option(
        str, "DURATION", "A silence of all symbols this long is a gap, which no increment spans."
    )
    stale: Any = option(str, "DURATION", "How long a silent symbol's last price stands.")
    window: int | None = option(int, "N", "Increments in a window. Default: the square root of a period's.")
    update_symbols: bool = option(
        bool,
        None,
        "Let a state gain and lose symbols, to match those named.",
        default=False,
        section="Running",
    )
    zone: str | None = option(None, None, "The zone of the periods, if not that of the stamps.")


@dataclass(frozen=True, kw_only=True)
class HedgeOptions(OptionGroup):
    """Arguments of `Settings.parse`."""

    SECTION = "Hedging"

    hedge_with: Any = option(
        list[str], "A,B", "Hedge with these factors only, in few lines that seldom change."
    )
    hedge_size: int | None = option(int, "K", "Hedge with at most this many lines.")


_POOLED, _PAPER = "The pooled method", "The paper's method"


@dataclass(frozen=True, kw_only=True)
class MethodOptions(OptionGroup):
    """Arguments of `Stream`. A method's own defaults stand in its signature."""

    SECTION = "Estimating"

    method: str = option(str, "pooled|paper", "The estimator.", default="pooled")
    solver: str = option(
        str, "simplex|highs", "The compiled solver, or the slow reference.", default="simplex"
    )
    threshold: str | None = option(
        str,
        "refit|hard|soft",
        "How beta follows from the test of each factor. Default: refit; for paper, hard.",
    )
    market: str | None = option(
        str,
        "SYMBOL",
        "The factor whose beta heads every view. Default: the one most correlated with the others.",
        section=COMMON,
    )
    precision: Any = option(str, "clime|poet", "Estimator of the inverse covariance. Default: clime.")
    covariance: Any = option(
        str, "NAME", "realized (default), preaveraged for noisy prices, or robust (paper)."
    )
    lead_lag: Any = option(
        str,
        "auto|off|DURATION",
        "Correct for prices that are not synchronous, or say how far to reach. Default: auto.",
        section=_POOLED,
    )
    false_selection: float | None = option(
        float, "P", "Chance of any false factor in a target's period.", section=_POOLED
    )
    memory: float | None = option(float, "N", "Windows that the pooled moments remember.", section=_POOLED)
    block: int | None = option(int, "N", "Increments in a block of pre-averaging.", section=_POOLED)
    local: Any = option(
        str, "NAME", "dantzig, lasso, ridge, elastic_net or scad, or adaptive_ one of them.", section=_PAPER
    )
    c_lambda: float | None = option(float, "X", "Fix the constant of the Dantzig level.", section=_PAPER)
    c_tau: float | None = option(float, "X", "Fix the constant of the CLIME level.", section=_PAPER)
    c_h: float | None = option(float, "X", "Fix the constant of the threshold.", section=_PAPER)
    lambda_level: float | None = option(float, "X", "Fix the Dantzig level itself.", section=_PAPER)
    tau_level: float | None = option(float, "X", "Fix the CLIME level itself.", section=_PAPER)
    h_level: float | None = option(float, "X", "Fix the threshold itself.", section=_PAPER)
    tau_loss: str | None = option(
        str, "entrywise|matrix", "How the loss that tunes CLIME is squared.", section=_PAPER
    )
    truncation: Any = option(
        bool, None, "Whether to zero jumps.", flag="--truncation/--no-truncation", section=_PAPER
    )
    rolling: int | None = option(None, None, "Windows in a rolling estimate.")
    missing: str = option(None, None, "A run on prices masks an absent symbol.", default="mask")


@dataclass(frozen=True, kw_only=True)
class RunOptions(OptionGroup):
    SECTION = "Running"

    state: Location | None = option(
        Path, "DIR", "Carry on from this folder, and keep it up to date.", section=COMMON
    )
    threads: int | None = option(int, "N", "Threads for solving and reading. Default: all cores.")


@dataclass(frozen=True, kw_only=True)
class ReplayOptions(RunOptions):
    cluster: Any = option(str, "local|ADDRESS", "Split the targets over Dask workers.")
