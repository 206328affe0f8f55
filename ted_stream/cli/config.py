"""`--config`: a TOML file whose keys are the flags. It sets their defaults, so a flag overrides it."""

import functools
import inspect
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, NamedTuple, get_args, get_origin

import typer

from ted_stream.cli.flags import Command
from ted_stream.cli.terminal import inform
from ted_stream.errors import InputError, unknown_name

_COMMANDS = ("replay", "live")
_EXPECTED = {bool: "true or false", int: "a whole number", float: "a number", str: "text", Path: "a path"}


class _Setting(NamedTuple):
    parameter: str
    kind: type
    many: bool


def configurable(command: Command) -> Command:
    """Add --config to a command. Apply it last, above the decorators that add the other flags."""
    name = command.__name__

    def load(context: typer.Context, path: Path | None) -> None:
        if path is not None:
            context.default_map = read_config(path, name)

    text = "A TOML file of settings, named as these flags. A flag overrides it."
    option = typer.Option(
        "--config", metavar="FILE", help=text, is_eager=True, callback=load, show_default=False
    )
    signature = inspect.signature(command, eval_str=True)
    added = inspect.Parameter(
        "config", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[Path | None, option]
    )
    parameters = sorted([added, *signature.parameters.values()], key=lambda each: each.kind)

    @functools.wraps(command)
    def run(*, config: object = None, **arguments: Any) -> None:
        command(**arguments)

    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def read_config(path: Path, command: str) -> dict[str, Any]:
    """The command's arguments by parameter. The whole file is checked, whichever command runs."""
    from ted_stream.storage.text import read_toml

    path = path.expanduser()
    shared = read_toml(path)
    known = {name: _settings(name) for name in _COMMANDS}
    tables = {name: shared.pop(name) for name in _COMMANDS if isinstance(shared.get(name), dict)}
    own = {name: _arguments(path, table, known[name], f" under [{name}]") for name, table in tables.items()}
    every = {key: setting for name in _COMMANDS for key, setting in known[name].items()}
    common = _arguments(path, shared, every | known[command], "")
    if foreign := [key for key in shared if _dashed(key) not in known[command]]:
        inform(f"note: {command} has no use for {', '.join(foreign)} in {path}")
    parameters = {setting.parameter for setting in known[command].values()}
    return {name: value for name, value in common.items() if name in parameters} | own.get(command, {})


def _settings(name: str) -> dict[str, _Setting]:
    """A command's flags by their spellings without the dashes, and its FILE argument as `files`."""
    function, app = (
        getattr(import_module(f"ted_stream.cli.commands.{name}"), name),
        typer.Typer(add_completion=False),
    )
    app.command()(function)
    declared = inspect.signature(function, eval_str=True).parameters
    found = {}
    for parameter in typer.main.get_command(app).params:
        assert parameter.name is not None
        kind = get_args(declared[parameter.name].annotation)[0]
        if type(None) in get_args(kind):
            kind = get_args(kind)[0]
        many = get_origin(kind) is list
        for spelling in parameter.opts:
            found[spelling.lstrip("-")] = _Setting(parameter.name, get_args(kind)[0] if many else kind, many)
    return {key: setting for key, setting in found.items() if key != "config"}


def _arguments(path: Path, table: dict[str, Any], known: dict[str, _Setting], where: str) -> dict[str, Any]:
    arguments: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            raise InputError(f"{path}: unknown table {key!r}{where}; there are only [replay] and [live]")
        if (setting := known.get(_dashed(key))) is None:
            raise InputError(f"{path}{where}: {unknown_name('key', key, known)}")
        if setting.parameter in arguments:
            raise InputError(f"{path}: {key}{where} repeats a setting under another spelling")
        values = value if setting.many and isinstance(value, list) else [value]
        if not all(_fits(each, setting.kind) for each in values):
            expected = _EXPECTED[setting.kind] + ", or a list of such" * setting.many
            quotes = ", without quotes" if isinstance(value, str) and value else ""
            raise InputError(f"{path}: {key}{where} must be {expected}{quotes}")
        values = [_converted(each, setting.kind, path.parent) for each in values]
        arguments[setting.parameter] = values if setting.many else values[0]
    return arguments


def _fits(value: object, kind: type) -> bool:
    if isinstance(value, bool) or kind is bool:
        return isinstance(value, bool) and kind is bool
    if kind is Path:
        return isinstance(value, str) and value != "" and "\0" not in value
    if kind is str:  # such as period = 1638, dashboard = 8080 or date = 2025-01-06
        return not isinstance(value, list | dict | float)
    return isinstance(value, int | float if kind is float else int)


def _converted(value: Any, kind: type, folder: Path) -> Any:
    if kind is Path:
        return value if value == "-" else str(folder / Path(value).expanduser())
    return kind(value)


def _dashed(key: str) -> str:
    return key.replace("_", "-")
