"""What every file format is reduced to: named columns, a sample, and rows in pieces."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ted_stream.arrays import Bools, Ints
from ted_stream.threads import get_threads

Array = Any  # a pyarrow array
Types = Mapping[int, Any]  # column: the Arrow type that would suit best; a table may give text instead
Item = TypeVar("Item")
Result = TypeVar("Result")

CODED = pa.dictionary(pa.int32(), pa.string())
SAMPLE_ROWS = 200
SAMPLE_CELLS = 40_000
MAX_SYMBOLS = 100_000
MAX_THREADS = 4  # each holds a piece of the file in memory


@dataclass
class Rows:
    """A piece of a table."""

    columns: dict[int, Array]
    size: int
    fraction: float = 1.0  # of the table, up to the end of this piece
    first: int = 1  # number of the first line or row
    offsets: Ints | None = None  # each row's line less `first`, where rows and lines differ
    lines: int = 0  # in the piece
    unfinished: bool = False  # its last line has no line end
    faults: list[tuple[int, str]] = field(default_factory=list)  # lines left out: (offset, why)
    remarks: int = 0  # lines of mere text left out

    def offset(self, row: int) -> int:
        return row if self.offsets is None else int(self.offsets[row])

    def where(self, keep: Bools) -> "Rows":
        """The rows to keep, which still know their lines."""
        rows = np.flatnonzero(keep)
        columns = {index: column.take(rows) for index, column in self.columns.items()}
        offsets = rows if self.offsets is None else self.offsets[rows]
        return replace(self, columns=columns, size=len(rows), offsets=offsets)


class Table:
    """One file's cells. `sample` holds the first rows as stripped text, column by column."""

    unit = "row"  # what messages count in
    delimiter: str | None = None
    decimal: str | None = None  # set once known, so that the parser can convert numbers itself
    has_header = True
    in_workbook = False
    why_empty = "it has no rows"

    def __init__(self, label: str, name: str, form: str) -> None:
        self.label, self.name, self.form = label, name, form
        self.names: list[str] = []
        self.sample: list[list[str]] = []
        self.titles: list[list[str]] = []  # the rows above the header
        self.fractional: set[int] = (
            set()
        )  # columns of a type that holds fractions, even if the sample has none
        self.symbol: str | None = None  # of all its rows, where a title or a sheet's name gives one
        self.notes: list[str] = []

    def rows(self, types: Types) -> Iterator[Rows]:
        """The given columns from the top, in pieces of bounded size."""
        raise NotImplementedError


def sample_size(width: int) -> int:
    return max(5, min(SAMPLE_ROWS, SAMPLE_CELLS // max(width, 1)))


def reading_threads() -> int:
    return min(int(pa.cpu_count()), get_threads(), MAX_THREADS)


def in_order(work: Callable[[Item], Result], items: Iterable[Item], threads: int) -> Iterator[Result]:
    """`map`, working a few items ahead on `threads` threads, or on this one if that is 0."""
    if not threads:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads, "ted-stream-read") as pool:
        running: deque[Future[Result]] = deque()
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def ahead(items: Iterator[Item]) -> Generator[Item, None, None]:
    """The same items, each made on another thread while the one before is in use."""
    if reading_threads() == 1:
        yield from items
        return
    with ThreadPoolExecutor(1, "ted-stream-read") as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


def whole(column: Array) -> Array:
    """A column as one array."""
    if not isinstance(column, pa.ChunkedArray):
        return column
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def distinct(column: Array) -> tuple[list[str], NDArray[np.int32]]:
    """A column as texts and each row's place among them. An empty cell is ""."""
    if not pa.types.is_dictionary(column.type):
        column = as_text(column).dictionary_encode()
    texts = [text or "" for text in as_text(column.dictionary).to_pylist()]
    codes = column.indices.cast(pa.int32())
    return (
        ([*texts, ""], codes.fill_null(len(texts)).to_numpy())
        if codes.null_count
        else (texts, codes.to_numpy())
    )


def as_text(column: Array) -> Array:
    """Any column as plain strings."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if column.type == pa.string():
        return column
    if pa.types.is_timestamp(column.type) and column.type.tz:
        # Printing in a zone needs a zone database, which Arrow lacks on Windows.
        texts = column.cast(pa.timestamp(column.type.unit)).cast(pa.string()).to_pylist()
        return pa.array([text and text + "Z" for text in texts], pa.string())
    if pa.types.is_duration(column.type):
        with suppress(pa.ArrowException):
            return column.view(pa.timestamp(column.type.unit)).cast(pa.time64("ns")).cast(pa.string())
    try:
        return column.cast(pa.string())
    except pa.ArrowException:
        return pa.array([None if cell is None else str(cell) for cell in column.to_pylist()], pa.string())
