import inspect
from importlib import import_module
from typing import Any

from ted_stream.errors import unknown_name
from ted_stream.estimator.registry import METHODS


def option_defaults(method: str) -> dict[str, Any]:
    """A method's options, with their defaults."""
    parameters = inspect.signature(_method_class(method)).parameters.values()
    return {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}


def _method_class(name: str) -> Any:
    if name not in METHODS:
        raise unknown_name("method", name, METHODS)
    return getattr(import_module(f"ted_stream.estimator.{name}"), METHODS[name])
