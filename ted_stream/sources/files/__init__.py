"""Price files of any layout, as tick batches in time order."""

from ted_stream.sources.files.options import ReadOptions
from ted_stream.sources.files.source import TickSource, open_ticks

__all__ = ["ReadOptions", "TickSource", "open_ticks"]
