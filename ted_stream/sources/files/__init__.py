"""Price files of any layout, as tick batches in time order."""

from importlib import import_module
from typing import TYPE_CHECKING

from ted_stream.sources.files.options import ReadOptions

if TYPE_CHECKING:
    from ted_stream.sources.files.source import TickSource, open_ticks

__all__ = ["ReadOptions", "TickSource", "open_ticks"]


def __getattr__(name: str) -> object:
    # The command line needs ReadOptions for --help, which must not wait for pyarrow.
    if name in __all__:
        return getattr(import_module(f"{__name__}.source"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
