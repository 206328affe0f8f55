"""Price files as one stream of ticks in time order."""

import copy
import functools
import io
import os
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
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
from ted_stream.sources.files.formats.sniff import open_tables
from ted_stream.sources.files.options import ReadOptions
from ted_stream.sources.files.parse.audit import FieldNameError
from ted_stream.sources.files.parse.loader import Loader, Opener
from ted_stream.sources.files.parse.mend import FILLED, RESCALED, Mender
from ted_stream.sources.files.parse.spool import Spool, select
from ted_stream.sources.files.read_log import ReadLog

DUPLICATES = "duplicate ticks dropped (same symbol, stamp and price)"


class TickSource:
    """The ticks of some files or of a frame. Made by `open_ticks`; close it, or use it in a `with`."""

    def __init__(self, loader: Loader, spool: Spool, read_log: ReadLog, paths: tuple[Path, ...]) -> None:
        self._spool, self._covers = spool, loader.symbols.covers
        self.symbols, self._places = loader.symbols.finish(loader.keep_case)
        self._own_names, self._faults = self.symbols, loader.faults
        self.aliases = {old: new for old, new in loader.symbols.aliases.items() if old not in self.symbols}
        self._indices = {int(self._places[number]) for number in loader.returns.numbers}
        self.passed_over = loader.passed_over - set(self.symbols)  # names of columns
        self.zone = loader.zone
        self.paths = paths
        self.bars = loader.bars  # whether prices are the closes of bars
        self.notes = read_log.notes
        self.counts = dict(read_log.counts)  # kind: how many were dropped or mended
        self.readings = [loader.readings[rank] for rank in sorted(loader.readings)]
        self.fraction = 0.0  # of the ticks handed over

    def respell(self, names: Iterable[str]) -> dict[str, str]:
        """Call symbols by those of these names that select them: by an alias, or in another letter case.

        Returns the new names by the old.
        """
        places = defaultdict(set)
        for place, spellings in enumerate(zip(self.symbols, self._own_names, strict=True)):
            for name in spellings:
                places[name.casefold()].add(place)
        names, current, changes = list(names), list(self.symbols), {}
        for name in sorted(set(names) - set(current)):
            meant = name if name in self._own_names else self.aliases.get(name)
            found = {self._own_names.index(meant)} if meant else places[name.casefold()]
            if len(found) == 1 and current[place := min(found)] not in names:
                changes[current[place]], current[place] = name, name
        self.symbols = tuple(current)
        return changes

    @property
    def has_other_names(self) -> bool:
        return bool(self.aliases) or self.symbols != self._own_names

    @property
    def indices(self) -> set[str]:
        """The symbols whose prices are compounded from returns."""
        return {self.symbols[place] for place in self._indices if place >= 0}

    def batches(self, symbols: Sequence[str] | None = None) -> Iterator[TickBatch]:
        """Ticks in time order, ties in file order; `symbol` indexes the given list, or `self.symbols`."""
        positions = {name: position for position, name in enumerate(self.symbols)}
        chosen = np.full(len(self.symbols) + 1, -1, np.int32)
        for position, name in enumerate(self.symbols if symbols is None else symbols):
            if name not in positions:
                raise unknown_name("symbol", name, self.symbols)
            if symbols is not None and (
                chosen[positions[name]] >= 0 or not self._covers(self._own_names[positions[name]])
            ):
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

        mend = Mender(self._faults, len(codes), self.counts) if self._faults else None

        def clean(ticks: TickBatch) -> tuple[TickBatch, int, int]:
            read = len(ticks)
            ticks = mend(ticks) if mend else ticks
            kept, repeats = _compact(ticks.time, ticks.symbol, ticks.price, codes, last_time, last_price)
            return select(ticks, slice(kept)), repeats, read

        for kind in (DUPLICATES, RESCALED, FILLED):
            self.counts.pop(kind, None)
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
    report = progress or (lambda _: None)
    with closing(Scratch()) as scratch:
        read_log = ReadLog()
        inputs = [] if _is_frame(data) else find_inputs(_paths(data), scratch, read_log)
        options.check_patterns([each.name for each in inputs])
        tables: list[Opener] = [functools.partial(open_tables, each, options, scratch) for each in inputs]
        tables, sizes = tables or [lambda: [frame_table(data)]], [each.size for each in inputs] or [1]
        price_names: list[str] = []
        while True:
            with ExitStack() as unless_read:
                spool, attempt = unless_read.enter_context(closing(Spool())), copy.deepcopy(read_log)
                loader = Loader(options, only, attempt, spool, price_names)
                try:
                    with closing(loader.returns):
                        loader.load(tables, sizes, report)
                except FieldNameError as error:
                    price_names.append(str(error))
                    continue
                paths = (
                    each.path
                    for rank, each in enumerate(inputs)
                    if rank not in loader.outputs and not scratch.holds(each.path)
                )
                source = TickSource(loader, spool, attempt, tuple(dict.fromkeys(paths)))
                unless_read.pop_all()
                return source


def _is_frame(data: object) -> bool:
    is_lazy = hasattr(data, "collect_schema")  # a query of Polars
    return isinstance(data, pd.DataFrame | pd.Series) or is_lazy or hasattr(data, "__arrow_c_stream__")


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
