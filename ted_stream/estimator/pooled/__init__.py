"""The default method: the paper's steps, with each window leaning on those before it."""

from ted_stream.estimator.pooled.method import PooledMethod

__all__ = ["PooledMethod"]
