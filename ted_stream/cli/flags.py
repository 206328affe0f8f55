"""Flags that several commands share, declared once."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

Command = Callable[..., None]
Given = dict[str, Any]


class Flag(NamedTuple):
    kind: Any
    placeholder: str | None
    help: str
    spelling: str | None = None  # if not the key with dashes


def flags(
    parameter: str, group: Mapping[str, Flag], only: Collection[str] = ()
) -> Callable[[Command], Command]:
    """Replace a command's `parameter` by a group of flags. It receives a dict of those that were given."""
    chosen = {name: flag for name, flag in group.items() if not only or name in only}

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command, eval_str=True)
        parameters = list(signature.parameters.values())
        place = list(signature.parameters).index(parameter)
        parameters[place : place + 1] = [_parameter(name, flag) for name, flag in chosen.items()]

        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            values = {name: arguments.pop(name) for name in chosen}
            given = {name: value for name, value in values.items() if value not in (None, [], ())}
            command(**arguments, **{parameter: given})

        run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate


def _parameter(name: str, flag: Flag) -> inspect.Parameter:
    spelling = flag.spelling or "--" + name.replace("_", "-")
    option = typer.Option(*spelling.split(), metavar=flag.placeholder, help=flag.help, show_default=False)
    annotation = Annotated[flag.kind | None, option]  # type: ignore[name-defined]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


# SAMPLING and METHOD hold the arguments of Settings.parse.
SAMPLING = {
    "targets": Flag(list[str], "A,B", "Symbols to explain.", "--target --targets"),
    "factors": Flag(list[str], "C,D", "Symbols that explain them. Default: all the others."),
    "exclude": Flag(list[str], "E,F", "Symbols to leave out of the factors."),
    "every": Flag(str, "DURATION", "Sampling interval, such as 30s. Default: 5min."),
    "period": Flag(
        str, "PERIOD", "day, week, month, quarter, year, a duration or a count of increments. Default: month."
    ),
    "calendar": Flag(str, "CODE", "Trading hours, such as XNYS. Default: gaps are found in the data."),
    "max_gap": Flag(
        str, "DURATION", "A silence of all symbols this long is a gap, which no increment spans."
    ),
    "stale": Flag(str, "DURATION", "How long a silent symbol's last price stands."),
    "window": Flag(int, "N", "Increments in a window. Default: the square root of a period's."),
}
METHOD = {
    "method": Flag(str, "pooled|paper", "The estimator. Default: pooled."),
    "solver": Flag(str, "simplex|highs", "The compiled solver, or the slow reference. Default: simplex."),
    "threshold": Flag(str, "hard|soft", "How small betas are set to zero. Default: hard."),
    "precision": Flag(str, "clime|poet", "Estimator of the inverse covariance. Default: clime."),
    "covariance": Flag(str, "NAME", "realized (default), preaveraged for noisy prices, or robust (paper)."),
    "false_selection": Flag(float, "P", "pooled: chance of any false factor in a target's period."),
    "memory": Flag(float, "N", "pooled: windows that the pooled moments remember."),
    "block": Flag(int, "N", "pooled: increments in a block of pre-averaging."),
    "local": Flag(
        str, "NAME", "paper: dantzig, lasso, ridge, elastic_net or scad, or adaptive_ one of them."
    ),
    "c_lambda": Flag(float, "X", "paper: fix the constant of the Dantzig level."),
    "c_tau": Flag(float, "X", "paper: fix the constant of the CLIME level."),
    "c_h": Flag(float, "X", "paper: fix the constant of the threshold."),
    "lambda_level": Flag(float, "X", "paper: fix the Dantzig level itself."),
    "tau_level": Flag(float, "X", "paper: fix the CLIME level itself."),
    "h_level": Flag(float, "X", "paper: fix the threshold itself."),
    "tau_loss": Flag(str, "entrywise|matrix", "paper: how the loss that tunes CLIME is squared."),
    "truncation": Flag(bool, None, "paper: whether to zero jumps.", "--truncation/--no-truncation"),
}
RUNNING = {
    "out": Flag(Path, "FILE", "Write every beta to a .csv, .parquet or .jsonl file."),
    "state": Flag(Path, "DIR", "Carry on from this folder, and keep it up to date."),
    "threads": Flag(int, "N", "Threads for solving and reading. Default: all cores."),
}


def use_threads(count: int | None) -> None:
    if count is not None:
        import pyarrow

        from ted_stream.threads import set_threads

        set_threads(count)
        pyarrow.set_cpu_count(count)
