"""The methods by name, with the window that suits each. A method is imported when first used."""

import inspect
import math
from importlib import import_module

from ted_stream.arrays import State
from ted_stream.errors import unknown_name
from ted_stream.estimator.method import Method

SMALLEST_WINDOW = 4  # fewer rows leave no residual from which to tell how sure a beta is
METHODS = {"pooled": "PooledMethod", "paper": "PaperMethod"}


def default_window(period: int, method: str, options: State) -> int:
    if method == "paper" and options.get("covariance") == "preaveraged":
        from ted_stream.estimator.paper import preaveraged_window

        return max(preaveraged_window(period), SMALLEST_WINDOW)
    return max(math.isqrt(period), SMALLEST_WINDOW)


def build_method(name: str, n_factors: int, n_targets: int, solver: str, options: State) -> Method:
    build = getattr(import_module(f"ted_stream.estimator.{name}"), METHODS[name])
    parameters = inspect.signature(build).parameters.values()
    known = [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]
    if not any(each.kind is each.VAR_KEYWORD for each in parameters):
        for option in options:
            if option not in known:
                raise unknown_name(f"option of the {name} method", option, known)
    method: Method = build(n_factors, n_targets, solver=solver, **options)
    return method
