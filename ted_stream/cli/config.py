"""`--config`: a TOML file whose keys are the flags. It sets their defaults, so a flag overrides it."""

from pathlib import Path
from typing import Any, NamedTuple, get_args, get_origin

from ted_stream.api.options import OPTIONS
from ted_stream.cli.terminal import inform
from ted_stream.errors import InputError, unknown_name
from ted_stream.storage.text import read_toml

_EXPECTED = {bool: "true or false", int: "a whole number", float: "a number", str: "text", Path: "a path"}


class _Setting(NamedTuple):
    parameter: str
    kind: type
    many: bool


def read_config(path: Path, command: str) -> dict[str, Any]:
    """The command's arguments by parameter. The whole file is checked, whichever command runs."""
    path = path.expanduser()
    shared = read_toml(path)
    known = {name: _settings(name) for name in OPTIONS}
    tables = {name: shared.pop(name) for name in OPTIONS if isinstance(shared.get(name), dict)}
    own = {name: _arguments(path, table, known[name], f" under [{name}]") for name, table in tables.items()}
    every = {key: setting for name in OPTIONS for key, setting in known[name].items()}
    common = _arguments(path, shared, every | known[command], "")
    if foreign := [key for key in shared if _dashed(key) not in known[command]]:
        inform(f"note: {command} has no use for {', '.join(foreign)} in {path}")
    parameters = {setting.parameter for setting in known[command].values()}
    return {name: value for name, value in common.items() if name in parameters} | own.get(command, {})


def _settings(command: str) -> dict[str, _Setting]:
    """A command's options by their keys, and replay's FILE argument as `files`."""
    found = {"files": _Setting("files", Path, True)} if command == "replay" else {}
    for each in OPTIONS[command]:
        if each.kind is not None:
            many = get_origin(each.kind) is list
            setting = _Setting(each.name, get_args(each.kind)[0] if many else each.kind, many)
            found |= dict.fromkeys(each.keys, setting)
    return found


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
