"""`--record`: the ticks that a live run sampled, as files that `replay` reads back to the same betas."""

import csv
import glob
import io
import mmap
import os
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import numpy as np
import orjson

from ted_stream.errors import InputError
from ted_stream.market.hours import ONE_DAY, Hours
from ted_stream.market.ticks import TickBatch, select
from ted_stream.storage.files import Location, append, check_destination, sync_folder, writing

DATE = "{date}"

_CSV_HEADER, _JSON_OPENING = b"time,symbol,price\n", b'{"time":'
_ENDINGS = {".csv": False, ".txt": False, "": False, ".jsonl": True, ".ndjson": True}  # whether JSON
_LINES_AT_ONCE = 1 << 16
_ANY_DATE = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]"


class Recording:
    """Grows by whole lines, synced to disk. An earlier recording is added to; any other file is refused.

    A name with `{date}` gives a file for each day. The file is opened for each write, so it may be moved,
    removed or emptied at any time.
    """

    def __init__(self, path: Location, others: Iterable[Location] = ()) -> None:
        self.path = check_destination(path, others)
        if (ending := Path(path).suffix.lower()) not in _ENDINGS:
            raise InputError(f"cannot record to {path}: a file that grows line by line is .csv or .jsonl")
        self._json = _ENDINGS[ending]
        self._header = b"" if self._json else _CSV_HEADER
        for each in self._files_from(date.min)[-1:]:
            with each.open("rb") as file:
                self._check(file)

    def open(self, symbols: Sequence[str], hours: Hours) -> None:
        """Begin, with the names of the ticks' symbols. A line that a crash cut short is removed."""
        self._hours, self._columns = hours, {name: column for column, name in enumerate(symbols)}
        self._cells = [orjson.dumps(name).decode() if self._json else _csv_cell(name) for name in symbols]
        for path in self._files_from(date.min)[-1:] if DATE in self.path.name else [self.path]:
            self._append(path, b"")

    def write(self, ticks: TickBatch) -> None:
        """Add ticks, which are in time order."""
        ticks = select(ticks, np.isfinite(ticks.price))
        while len(ticks):
            path, count = self.path, len(ticks)
            if DATE in path.name:
                day = self._hours.day_of(int(ticks.time[0]))
                path = self._file_of(day)
                count = max(
                    int(np.searchsorted(ticks.time, self._hours.day_start(day + ONE_DAY), "right")), 1
                )
            self._append(path, self._lines(select(ticks, slice(count))))
            ticks = select(ticks, slice(count, None))

    def after(self, time: int) -> Iterator[TickBatch]:
        """The ticks at the end that are later than `time`: those recorded but not yet journalled."""
        for path in self._files_from(self._hours.day_of(time)):
            with path.open("rb") as file:
                file.seek(self._end_of_last_line_until(file, time))
                while lines := list(islice(file, _LINES_AT_ONCE)):
                    rows = [row for row in map(self._parse, lines) if row and row[1] in self._columns]
                    yield TickBatch(
                        np.array([row[0] for row in rows], np.int64),
                        np.array([self._columns[row[1]] for row in rows], np.int32),
                        np.array([row[2] for row in rows], float),
                    )

    def set_aside_after(self, time: int) -> str:
        """Move the ticks later than `time` to files ending in `.rewound`. Returns their names."""
        names = []
        for path in self._files_from(self._hours.day_of(time)):
            with writing(path), path.open("r+b") as file:
                kept = file.seek(max(self._end_of_last_line_until(file, time), len(self._header)))
                if file.peek(1):
                    names.append(f"{path}.rewound")
                    while lines := list(islice(file, _LINES_AT_ONCE)):
                        self._append(Path(names[-1]), b"".join(lines))
                    file.truncate(kept)
            if DATE in self.path.name and kept == len(self._header):
                path.unlink()
        return ", ".join(names)

    def _file_of(self, day: date) -> Path:
        return self.path.with_name(self.path.name.replace(DATE, day.isoformat()))

    def _files_from(self, day: date) -> list[Path]:
        found = self.path.parent.glob(glob.escape(self.path.name).replace(DATE, _ANY_DATE))
        return sorted(path for path in found if path >= self._file_of(day))

    def _lines(self, ticks: TickBatch) -> bytes:
        rows = zip(ticks.time.tolist(), ticks.symbol.tolist(), ticks.price.tolist(), strict=True)
        cells = self._cells
        if self._json:
            lines = [
                f'{{"time":{time},"symbol":{cells[at]},"price":{price!r}}}\n' for time, at, price in rows
            ]
        else:
            lines = [f"{time},{cells[at]},{price!r}\n" for time, at, price in rows]
        return "".join(lines).encode()

    def _append(self, path: Path, lines: bytes) -> None:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("a+b", buffering=0) as file:
                self._check(file)
                size = file.seek(0, os.SEEK_END)
                file.seek(max(size - 1, 0))
                if size and file.read(1) != b"\n":
                    size = file.truncate(self._end_of_last_line_until(file, None))
                append(file, lines if size else self._header + lines)
                if size and lines and file.tell() == len(lines):  # emptied by another, since we looked
                    file.truncate(0)
                    append(file, self._header + lines)
            if not size:
                sync_folder(path.parent)

    def _check(self, file: BinaryIO) -> None:
        opening = self._header or _JSON_OPENING
        file.seek(0)
        start = file.read(len(opening) + 17)
        head, stamp = start[: len(opening)], start[len(opening) :]
        if not opening.startswith(head) or (stamp and not stamp.isdigit()):
            raise InputError(f"will not record to {file.name}: it exists, and is not a recording")

    def _end_of_last_line_until(self, file: BinaryIO, time: int | None) -> int:
        """Where the last whole line ends, passing over ticks later than `time` if it is given."""
        if not os.fstat(file.fileno()).st_size:
            return 0
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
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
