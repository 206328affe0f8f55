"""The errors that name a cause the user can mend. The command line prints them and exits with status 2."""

import logging
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType

Warn = Callable[[str], object]
log_warning: Warn = logging.getLogger("ted_stream").warning


class InputError(ValueError):
    """The data, a file or a setting cannot be used as given. The message names the cause.

    Examples
    --------
    >>> import ted_stream as ts
    >>> try:
    ...     ts.Stream(["SPY"], ["SPY"], period=100)
    ... except ts.InputError as error:
    ...     print(error)
    'SPY' is both a target and a factor, so it would explain itself
    """


class MissingExtraError(InputError, ImportError):
    """The feature needs an optional dependency."""


def unknown_name(kind: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among `known`, suggesting the nearest ones."""
    spellings = {str(each).casefold(): str(each) for each in known}
    nearest = [spellings[match] for match in get_close_matches(str(name).casefold(), spellings, n=3)]
    if nearest:
        return InputError(f"unknown {kind} {name!r}; did you mean {' or '.join(map(repr, nearest))}?")
    listed = ", ".join(list(spellings.values())[:12]) + (", ..." if len(spellings) > 12 else "")
    return InputError(f"unknown {kind} {name!r}; choose from: {listed}")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{module} is not installed; it comes with the '{extra}' extra: "
            f'pip install ".[{extra}]" in a clone of ted_stream'
        ) from error
