"""A command's flags from the declarations of its options, and its --help in sections."""

import inspect
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from ted_stream.cli.config import read_config
from ted_stream.options import COMMON, Option

Command = Callable[..., None]
Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...",
        help="Price files, folders or globs; - for standard input.",
        show_default=False,
        readable=False,
    ),
]


def flags(*groups: Sequence[Option], config: bool = False) -> Callable[[Command], Command]:
    """Replace a command's parameter `given` by flags. It receives a dict of those that were given."""
    options = {each.name: each for group in groups for each in group if each.kind is not None}

    def decorate(command: Command) -> Command:
        def run(*, config: object = None, **arguments: Any) -> None:
            values = {name: arguments.pop(name) for name in options}
            given = {name: value for name, value in values.items() if value not in (None, [], ())}
            command(**arguments, given=given)

        own = inspect.signature(command, eval_str=True).parameters
        parameters = [each for name, each in own.items() if name != "given"]
        parameters += map(_parameter, options.values())
        parameters += [_config_parameter(command.__name__)] if config else []
        run.__name__, run.__doc__ = command.__name__, command.__doc__
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate


class SectionedCommand(TyperCommand):
    """Lists the options by purpose, the common ones first."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections = defaultdict[str, list[Any]](list, {"Arguments": [], COMMON: []})
        for parameter in self.get_params(ctx):
            if (record := parameter.get_help_record(ctx)) is not None:
                section = getattr(parameter, "rich_help_panel", None) or COMMON
                sections["Arguments" if parameter.param_type_name == "argument" else section].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)


def _parameter(option: Option, **more: Any) -> inspect.Parameter:
    text = option.help + ("" if option.default is None else f" Default: {option.default}.")
    flag = typer.Option(
        *option.flags,
        metavar=option.placeholder,
        help=text,
        show_default=False,
        rich_help_panel=option.section,
        **more,
    )
    annotation = Annotated[option.kind | None, flag]  # type: ignore[name-defined]
    return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _config_parameter(command: str) -> inspect.Parameter:
    def load(context: typer.Context, path: Path | None) -> None:
        if path is not None:
            context.default_map = read_config(path, command)

    text = "A TOML file of settings, named as these flags. A flag overrides it."
    return _parameter(Option(Path, "FILE", text, name="config"), is_eager=True, callback=load)
