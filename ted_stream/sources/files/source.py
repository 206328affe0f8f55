"""Price files as one stream of ticks in time order."""

import functools
import io
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ted_stream.arrays import Floats, Ints
from ted_stream.compiled import kernel
from ted_stream.errors import InputError, unknown_name
from ted_stream.market.ticks import TickBatch
from ted_stream.sources.files.cells.table import ahead
from ted_stream.sources.files.formats.columnar import frame_table
from ted_stream.sources.files.formats.inputs import Scratch, find_inputs
from ted_stream.sources.files.formats.sniff import open_table
from ted_stream.sources.files.options import ReadOptions
from ted_stream.sources.files.parse.loader import Loader
from ted_stream.sources.files.parse.spool import Spool, select
from ted_stream.sources.files.read_log import ReadLog, some

DUPLICATES = "duplicate ticks dropped (same symbol, stamp and price)"


class TickSource:
    """The ticks of some files or of a frame. Made by `open_ticks`; close it, or use it in a `with`."""

    def __init__(
        self, loader: Loader, spool: Spool, read_log: ReadLog, paths: tuple[Path, ...], tz: str | None
    ) -> None:
        self._spool, self._covers = spool, loader.symbols.covers
        self.symbols, self._places = loader.symbols.finish(loader.keep_case)
        self.zone = tz or (min(loader.zones) if len(loader.zones) == 1 else None)
        if not tz and len(loader.zones) > 1:
            read_log.note(
                f"The files are in different zones, {some(sorted(loader.zones))}, and are aligned in UTC."
            )
        self.paths = paths
        self.bars = loader.bars  # whether prices are the closes of bars
        self.notes = read_log.notes
        self.counts = dict(read_log.counts)  # kind: how many were dropped or mended
        self.readings = [loader.readings[rank] for rank in sorted(loader.readings)]
        self.fraction = 0.0  # of the ticks handed over

    def batches(self, symbols: Sequence[str] | None = None) -> Iterator[TickBatch]:
        """Ticks in time order, ties in file order; `symbol` indexes the given list, or `self.symbols`."""
        positions = {name: position for position, name in enumerate(self.symbols)}
        chosen = np.full(len(self.symbols) + 1, -1, np.int32)
        for position, name in enumerate(self.symbols if symbols is None else symbols):
            if name not in positions:
                raise unknown_name("symbol", name, self.symbols)
            if symbols is not None and (chosen[positions[name]] >= 0 or not self._covers(name)):
                raise InputError(f"the symbol {name!r} is asked for twice, or was left out on opening")
            chosen[positions[name]] = position
        return self._stream(chosen[self._places])

    def close(self) -> None:
        self._spool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _stream(self, codes: NDArray[np.int32]) -> Iterator[TickBatch]:
        last_time, last_price = np.zeros(len(self.symbols), np.int64), np.full(len(self.symbols), np.nan)

        def clean(ticks: TickBatch) -> tuple[TickBatch, int, int]:
            kept, repeats = _compact(ticks.time, ticks.symbol, ticks.price, codes, last_time, last_price)
            return select(ticks, slice(kept)), repeats, len(ticks)

        self.counts.pop(DUPLICATES, None)
        done = 0
        with closing(ahead(map(clean, self._spool.merged()))) as cleaned:
            for ticks, repeats, read in cleaned:
                done += read
                self.fraction = done / self._spool.size
                if repeats:
                    self.counts[DUPLICATES] = self.counts.get(DUPLICATES, 0) + repeats
                if len(ticks):
                    yield ticks


def open_ticks(
    data: Any,
    options: ReadOptions | None = None,
    progress: Callable[[float], object] | None = None,
    *,
    only: Collection[str] | None = None,
) -> TickSource:
    """Read files, folders, globs ("-" is standard input) or a frame, so that any fault shows at once.

    `progress` is given the share read so far. With `only`, the ticks of other symbols are not kept, which
    saves temporary space; `.symbols` still lists them.
    """
    options = options or ReadOptions()
    read_log, spool = ReadLog(), Spool()
    loader = Loader(options, only, read_log, spool)
    zone = options.for_file("").tz
    report = progress or (lambda _: None)
    try:
        with closing(Scratch()) as scratch:
            if _is_frame(data):
                options.check_patterns([])
                loader.load([functools.partial(frame_table, data)], [1], report)
                return TickSource(loader, spool, read_log, (), zone)
            inputs = find_inputs(_paths(data), scratch, read_log)
            options.check_patterns([each.name for each in inputs])
            tables = [functools.partial(open_table, each, options, scratch) for each in inputs]
            loader.load(tables, [each.size for each in inputs], report)
            paths = (
                each.path
                for rank, each in enumerate(inputs)
                if rank not in loader.outputs and not scratch.holds(each.path)
            )
            return TickSource(loader, spool, read_log, tuple(dict.fromkeys(paths)), zone)
    except BaseException:
        spool.close()
        raise


def _is_frame(data: object) -> bool:
    return isinstance(data, pd.DataFrame | pd.Series) or hasattr(data, "__arrow_c_stream__")


def _paths(data: Any) -> list[str | os.PathLike[str]]:
    listed = isinstance(data, Iterable) and not isinstance(data, str | Mapping | io.IOBase)
    paths = list(data) if listed else [data]
    for path in paths:
        if not isinstance(path, str | os.PathLike):
            raise InputError(
                f"prices must be a path, a list of paths or one pandas frame, not {type(path).__name__}"
            )
    return paths


@kernel
def _compact(
    time: Ints,
    symbol: NDArray[np.int32],
    price: Floats,
    codes: NDArray[np.int32],
    last_time: Ints,
    last_price: Floats,
) -> tuple[int, int]:
    """Recode symbols in place, dropping those coded -1 and ticks that repeat their symbol's last one.

    time, symbol, price: (ticks,). codes: (numbers,). last_time, last_price: (symbols,), updated.
    Returns how many ticks are kept, now at the front, and how many were repeats.
    """
    kept = repeats = 0
    for tick in range(len(time)):
        code = codes[symbol[tick]]
        if code < 0:
            continue
        stamp, value = time[tick], price[tick]
        if stamp == last_time[code] and value == last_price[code]:
            repeats += 1
            continue
        last_time[code], last_price[code] = stamp, value
        time[kept], symbol[kept], price[kept] = stamp, code, value
        kept += 1
    return kept, repeats
