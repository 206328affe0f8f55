"""The file reader's flags, declared once for every command that reads prices."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from ted_stream.sources.files import ReadOptions

Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...",
        help="Price files, folders or globs; - for standard input.",
        show_default=False,
        readable=False,
    ),
]

# Field of ReadOptions: (type, placeholder, help).
_FLAGS: dict[str, tuple[type, str | None, str]] = {
    "tz": (str, "ZONE", "Zone of stamps that state none, such as America/New_York or UTC+2."),
    "vendor": (str, "NAME", "Whose layout the files have, such as lean, histdata or generic."),
    "layout": (str, "long|wide", "A price a row, or a symbol a column."),
    "columns": (str, "A,B,...", "Names for the columns of files without a header."),
    "time_column": (str, "NAME", "Column of time stamps, by name or by position from 1."),
    "date_column": (str, "NAME", "Column of dates, where the time of day stands apart."),
    "symbol_column": (str, "NAME", "Column of symbols."),
    "price_column": (str, "NAME", "Column of prices."),
    "bid_column": (str, "NAME", "Column of bids."),
    "ask_column": (str, "NAME", "Column of asks."),
    "symbol_pattern": (str, "REGEX", "Finds the symbol in a file's path: the first group, or the match."),
    "prices": (str, "trades|quotes", "Which to use where there are both. Quotes give the mid price."),
    "price_scale": (float, "N", "Divide the files' prices by this."),
    "conditions": (str, "regular|all", "Whether to keep trades with an irregular sale condition."),
    "bar_stamp": (str, "start|end", "Which end of its bar a stamp marks."),
    "bar_length": (str, "DURATION", "Length of a bar, such as 5min."),
    "time_unit": (str, "s|ms|us|ns|excel", "Unit of numeric stamps."),
    "time_format": (str, "FORMAT", "Form of text stamps, such as '%d/%m/%y %H.%M'."),
    "date": (str, "YYYY-MM-DD", "The day of files that give only the time of day."),
    "day_first": (bool, None, "Whether 01/02/2024 is 1 February or 2 January."),
    "ambiguous": (str, "earlier|later|drop", "What to make of a local time that occurs twice."),
    "encoding": (str, "NAME", "Text encoding, such as cp1252."),
    "delimiter": (str, "CHAR", "Separator of cells: a character, tab or space."),
    "decimal": (str, ".|,", "Decimal mark."),
    "skip_rows": (int, "N", "Lines above the header."),
    "bad_rows": (str, "stop|skip", "Stop at a row that cannot be read, or count it and go on."),
}


def reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's `reading: ReadOptions` parameter by the flags that fill it."""
    signature = inspect.signature(command, eval_str=True)
    parameters = [each for each in signature.parameters.values() if each.name != "reading"]
    parameters += [_parameter(name, *described) for name, described in _FLAGS.items()]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        reading = ReadOptions(**{name: given.pop(name) for name in _FLAGS})
        command(**given, reading=reading)

    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def _parameter(name: str, kind: type, placeholder: str | None, text: str) -> inspect.Parameter:
    flag = "--day-first/--month-first" if name == "day_first" else "--" + name.replace("_", "-")
    option = typer.Option(
        flag, metavar=placeholder, help=text, show_default=False, rich_help_panel="Reading files"
    )
    annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
