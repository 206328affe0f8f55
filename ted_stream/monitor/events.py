"""The types for an observer. New code takes them from `ted_stream` itself."""

from ted_stream.estimator.events import WindowClosed
from ted_stream.market.increments import Gap, Staleness
from ted_stream.pipeline.events import Event, PeriodReport
from ted_stream.pipeline.monitor import Observer

__all__ = ["Event", "Gap", "Observer", "PeriodReport", "Staleness", "WindowClosed"]
