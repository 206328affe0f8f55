"""The methods by name, with the window that suits each. A method is imported when first used."""

import inspect
import math
from importlib import import_module
from typing import Any

from ted_stream.arrays import State
from ted_stream.errors import unknown_name
from ted_stream.estimator.ahead import expect_kernels
from ted_stream.estimator.method import Method

SMALLEST_WINDOW = 4  # fewer rows leave no residual from which to tell how sure a beta is
METHODS = {"pooled": "PooledMethod", "paper": "PaperMethod"}


def default_window(period: int, method: str, options: State) -> int:
    if method == "paper" and options.get("covariance") == "preaveraged":
        from ted_stream.estimator.paper import preaveraged_window

        return max(preaveraged_window(period), SMALLEST_WINDOW)
    return max(math.isqrt(period), SMALLEST_WINDOW)


def option_defaults(method: str) -> dict[str, Any]:
    """A method's options, with their defaults."""
    parameters = inspect.signature(_method_class(method)).parameters.values()
    return {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}


def build_method(name: str, n_factors: int, n_targets: int, solver: str, options: State) -> Method:
    known = option_defaults(name)
    for option in options:
        if option not in known:
            raise unknown_name(f"option of the {name} method", option, known)
    method: Method = _method_class(name)(n_factors, n_targets, solver=solver, **options)
    if name == "pooled":
        expect_kernels("windows")
    return method


def _method_class(name: str) -> Any:
    if name not in METHODS:
        raise unknown_name("method", name, METHODS)
    return getattr(import_module(f"ted_stream.estimator.{name}"), METHODS[name])
