"""The paper's method: every window on its own, from small interchangeable parts."""

from ted_stream.estimator.paper.covariance import preaveraged_window
from ted_stream.estimator.paper.method import PaperMethod
from ted_stream.estimator.paper.truncation import truncate_period

__all__ = ["PaperMethod", "preaveraged_window", "truncate_period"]
