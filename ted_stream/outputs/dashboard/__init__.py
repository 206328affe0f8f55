"""A run as a page: live in a browser, with metrics beside it, or as one HTML file."""

from ted_stream.outputs.dashboard.observer import Dashboard

__all__ = ["Dashboard"]
