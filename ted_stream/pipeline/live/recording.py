"""`--record`: the ticks that a live run sampled, as a file that `replay` reads back to the same betas."""

import csv
import io
import mmap
import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import orjson

from ted_stream.errors import InputError
from ted_stream.market.ticks import TickBatch
from ted_stream.storage.files import Location, append, check_destination, sync_folder, writing

_CSV_HEADER, _JSON_OPENING = b"time,symbol,price\n", b'{"time":'
_ENDINGS = {".csv": False, ".txt": False, "": False, ".jsonl": True, ".ndjson": True}  # whether JSON
_LINES_AT_ONCE = 1 << 16


class Recording:
    """Grows by whole lines, synced to disk. An earlier recording is added to; any other file is refused."""

    def __init__(self, path: Location, others: Iterable[Location] = ()) -> None:
        self.path = check_destination(path, others)
        if (ending := Path(path).suffix.lower()) not in _ENDINGS:
            raise InputError(f"cannot record to {path}: a file that grows line by line is .csv or .jsonl")
        self._json = _ENDINGS[ending]
        opening = _JSON_OPENING if self._json else _CSV_HEADER
        if self.path.exists():
            with self.path.open("rb") as file:
                head, stamp = file.read(len(opening)), file.read(17)
            if not opening.startswith(head) or (stamp and not stamp.isdigit()):
                raise InputError(f"will not record to {path}: it exists, and is not a recording")

    def open(self, symbols: Sequence[str]) -> None:
        """Begin, with the names of the ticks' symbols. A line that a crash cut short is removed."""
        self._columns = {name: column for column, name in enumerate(symbols)}
        self._cells = [orjson.dumps(name).decode() if self._json else _csv_cell(name) for name in symbols]
        with writing(self.path):
            self._file = open(self.path, "a+b", buffering=0)  # noqa: SIM115
            whole = self._end_of_last_line_until(None)
            self._file.truncate(whole)
            if not whole and not self._json:
                append(self._file, _CSV_HEADER)
            sync_folder(self.path.parent)

    def write(self, ticks: TickBatch) -> None:
        finite = np.isfinite(ticks.price)
        rows = zip(*(each[finite].tolist() for each in (ticks.time, ticks.symbol, ticks.price)), strict=True)
        cells = self._cells
        if self._json:
            lines = [
                f'{{"time":{time},"symbol":{cells[at]},"price":{price!r}}}\n' for time, at, price in rows
            ]
        else:
            lines = [f"{time},{cells[at]},{price!r}\n" for time, at, price in rows]
        if lines:
            with writing(self.path):
                append(self._file, "".join(lines).encode())

    def after(self, time: int) -> Iterator[TickBatch]:
        """The ticks at the file's end that are later than `time`: those recorded but not yet journalled."""
        with self.path.open("rb") as file:
            file.seek(self._end_of_last_line_until(time))
            while lines := list(islice(file, _LINES_AT_ONCE)):
                rows = [row for row in map(self._parse, lines) if row and row[1] in self._columns]
                yield TickBatch(
                    np.array([row[0] for row in rows], np.int64),
                    np.array([self._columns[row[1]] for row in rows], np.int32),
                    np.array([row[2] for row in rows], float),
                )

    def close(self) -> None:
        self._file.close()

    def _end_of_last_line_until(self, time: int | None) -> int:
        """Where the last whole line ends, passing over ticks later than `time` if it is given."""
        if not os.fstat(self._file.fileno()).st_size:
            return 0
        with mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ) as text:
            end = text.rfind(b"\n") + 1
            while time is not None and end:
                start = text.rfind(b"\n", 0, end - 1) + 1
                if (row := self._parse(text[start:end])) and row[0] <= time:
                    break
                end = start
        return end

    def _parse(self, line: bytes) -> tuple[int, str, float] | None:
        try:
            time, symbol, price = (
                orjson.loads(line).values() if self._json else next(csv.reader([line.decode()]))
            )
            return (int(time), str(symbol), float(price)) if int(time) < 2**63 else None
        except (ValueError, TypeError, AttributeError, csv.Error):
            return None


def _csv_cell(text: str) -> str:
    line = io.StringIO()
    csv.writer(line).writerow([text])
    return line.getvalue().removesuffix("\r\n")
