"""Streaming high-dimensional betas: which factors an asset is exposed to, by how much and how surely."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Loaded on first use, so that the command line answers before numpy, pandas and numba are imported.
_HOMES = {
    "Estimate": "estimator.estimate",
    "InputError": "errors",
    "PeriodClosed": "estimator.events",
    "Stream": "estimator.stream",
    "TEDRegressor": "regressor",
    "WindowClosed": "estimator.events",
    "clime": "solvers",
    "dantzig": "solvers",
    "fit": "estimator.batch",
    "replay": "monitor.replay",
    "simulate": "study.simulation",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ted_stream' has no attribute {name!r}")
    value = getattr(import_module(f"ted_stream.{_HOMES[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
