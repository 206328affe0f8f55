"""Factors that contain the target."""

from ted_stream.estimator.refit.regression import Regression


def containing(fit: Regression) -> list[int]:
    return []
