"""Reaching the parts of numba that it does not promise to keep."""

from importlib import import_module
from typing import Any


def private(module: str, name: str) -> Any:
    """A private part of numba, or None if it is gone."""
    try:
        return getattr(import_module(f"numba.core.{module}"), name, None)
    except ImportError:
        return None
