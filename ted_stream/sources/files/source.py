"""Price files as one stream of ticks in time order."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from ted_stream.errors import InputError, unknown_name
from ted_stream.market.ticks import TickBatch
from ted_stream.sources.files.options import ReadOptions


class TickSource:
    """The ticks of some files or of a frame."""

    def __init__(self, data: Any, options: ReadOptions) -> None:
        self.zone: str | None = None
        self.counts: dict[str, int] = {}
        self.notes: list[str] = []
        self.fraction = 0.0
        self.paths: tuple[Path, ...] = ()
        if isinstance(data, pd.DataFrame):
            frame = data.reset_index() if isinstance(data.index, pd.DatetimeIndex) else data
            tables = [self._long(frame, "price", options)]
        else:
            given = [Path(data)] if isinstance(data, str | Path) else [Path(each) for each in data]
            self.paths = tuple(f for p in given for f in (sorted(p.iterdir()) if p.is_dir() else [p]))
            tables = [
                self._long(self._read(path), re.sub(r"[_-]\d.*", "", path.stem), options)
                for path in self.paths
            ]
        self._ticks = pd.concat(tables).dropna().sort_values("time", kind="stable")
        self.symbols: tuple[str, ...] = tuple(sorted(self._ticks.symbol.unique()))

    def _read(self, path: Path) -> Any:
        if not path.is_file():
            raise InputError(f"{path}: no such file")
        if path.suffix == ".parquet":
            return pd.read_parquet(path)
        return pd.read_csv(path, float_precision="round_trip")

    def _long(self, frame: Any, name: str, options: ReadOptions) -> Any:
        columns = {str(column).lower(): column for column in frame}
        clock = next((columns[c] for c in ("time", "timestamp") if c in columns), frame.columns[0])
        time = pd.to_datetime(frame[clock], format=None if frame[clock].dtype.kind in "iM" else "ISO8601")
        if time.dt.tz is None:
            time = time.dt.tz_localize(options.tz or options.default_tz or "UTC")
        self.zone = options.tz or str(time.dt.tz)
        time = time.dt.as_unit("ns").astype("int64")
        price = next((columns[c] for c in ("price", "ltp", "close") if c in columns), None)
        if price is None:
            wide = frame.drop(columns=clock).assign(time=time)
            return wide.melt("time", var_name="symbol", value_name="price")
        symbol = frame[columns["symbol"]] if "symbol" in columns else name
        return pd.DataFrame({"time": time, "symbol": symbol, "price": frame[price]})

    def batches(self, symbols: Sequence[str] | None = None) -> Iterator[TickBatch]:
        """Ticks in time order; `symbol` indexes the given list, or `self.symbols`."""
        wanted = list(self.symbols if symbols is None else symbols)
        for name in wanted:
            if name not in self.symbols:
                raise unknown_name("symbol", name, self.symbols)
        ticks = self._ticks[self._ticks.symbol.isin(wanted)]
        for start in range(0, len(ticks), 1 << 18):
            part = ticks.iloc[start : start + (1 << 18)]
            self.fraction = (start + len(part)) / len(ticks)
            codes = pd.Index(wanted).get_indexer(part.symbol).astype(np.int32)
            yield TickBatch(part.time.to_numpy(copy=True), codes, part.price.to_numpy(float, copy=True))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        del self._ticks


def open_ticks(
    data: Any, options: ReadOptions | None = None, progress: Callable[[float], object] | None = None
) -> TickSource:
    """Open files, folders or a pandas frame."""
    return TickSource(data, options or ReadOptions())
