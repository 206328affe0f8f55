"""Streaming high-dimensional betas: which factors an asset is exposed to, by how much and how surely."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ted_stream.version import __version__ as __version__

if TYPE_CHECKING:
    from ted_stream.api.live import live as live
    from ted_stream.api.replay import replay as replay
    from ted_stream.api.replay import rolling_betas as rolling_betas
    from ted_stream.errors import InputError as InputError
    from ted_stream.estimator.batch import fit as fit
    from ted_stream.estimator.current.result import Current as Current
    from ted_stream.estimator.events import PeriodClosed as PeriodClosed
    from ted_stream.estimator.events import WindowClosed as WindowClosed
    from ted_stream.estimator.results.estimate import Estimate as Estimate
    from ted_stream.estimator.stream import Stream as Stream
    from ted_stream.market.increments import Gap as Gap
    from ted_stream.market.increments import Staleness as Staleness
    from ted_stream.outputs.alerts import Alert as Alert
    from ted_stream.outputs.alerts import Alerts as Alerts
    from ted_stream.outputs.alerts import Detector as Detector
    from ted_stream.outputs.dashboard import Dashboard as Dashboard
    from ted_stream.outputs.plot import plot_rolling_betas as plot_rolling_betas
    from ted_stream.pipeline.events import PeriodReport as PeriodReport
    from ted_stream.pipeline.monitor import Monitor as Monitor
    from ted_stream.pipeline.monitor import Observer as Observer
    from ted_stream.regressor import TEDRegressor as TEDRegressor
    from ted_stream.solvers import clime as clime
    from ted_stream.solvers import dantzig as dantzig
    from ted_stream.sources.feeds.health import Health as Health
    from ted_stream.study.constancy import constancy_test as constancy_test
    from ted_stream.study.evaluation import evaluate as evaluate
    from ted_stream.study.simulation import simulate as simulate


# Loaded on first use, so that the command line answers before numpy, pandas and numba are imported.
_HOMES = {
    "Alert": "outputs.alerts",
    "Alerts": "outputs.alerts",
    "Current": "estimator.current.result",
    "Dashboard": "outputs.dashboard",
    "Detector": "outputs.alerts",
    "Estimate": "estimator.results.estimate",
    "Gap": "market.increments",
    "Health": "sources.feeds.health",
    "InputError": "errors",
    "Monitor": "pipeline.monitor",
    "Observer": "pipeline.monitor",
    "PeriodClosed": "estimator.events",
    "PeriodReport": "pipeline.events",
    "Staleness": "market.increments",
    "Stream": "estimator.stream",
    "TEDRegressor": "regressor",
    "WindowClosed": "estimator.events",
    "clime": "solvers",
    "constancy_test": "study.constancy",
    "dantzig": "solvers",
    "evaluate": "study.evaluation",
    "fit": "estimator.batch",
    "live": "api.live",
    "plot_rolling_betas": "outputs.plot",
    "replay": "api.replay",
    "rolling_betas": "api.replay",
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
