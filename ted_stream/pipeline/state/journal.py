"""The samples sampled since a checkpoint, as files of checksummed records. See docs/state.md."""

import struct
import threading
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ted_stream.market.durations import NEVER
from ted_stream.market.sampler import Samples
from ted_stream.storage.files import append, atomic, sync_folder, writing

_FRAME = struct.Struct("<II")  # length and CRC-32 of the body
_HEAD = struct.Struct("<qIII")  # until, rows, symbols, counts


class Journal:
    """One thread may append while another trims. A record without symbols says: handled up to `until`."""

    def __init__(self, folder: Path, warn: Callable[[str], object]) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._file: BinaryIO | None = None
        self._ends: dict[Path, int] = {}  # the last `until` in each file
        self.handled = NEVER
        paths = sorted(folder.glob("journal-" + "[0-9]" * 10))
        self._number = int(paths[-1].name[-10:]) if paths else 0
        for path in paths:
            self._ends[path] = NEVER
            whole = 0
            for body in _bodies(path):
                until, _, symbols, _ = _HEAD.unpack_from(body)
                self._ends[path] = max(self._ends[path], until)
                self.handled = self.handled if symbols else max(self.handled, until)
                whole += _FRAME.size + len(body)
            if (lost := path.stat().st_size - whole) > 0:
                warn(f"{path} is cut short or damaged: its last {lost:,} bytes are left out")

    @property
    def until(self) -> int:
        return max(self._ends.values(), default=NEVER)

    def read(self, after: int) -> Iterator[Samples]:
        for path in [path for path, end in self._ends.items() if end > after]:
            for body in _bodies(path):
                until, _, symbols, _ = _HEAD.unpack_from(body)
                if symbols and until > after:
                    after = until
                    yield _decode(body)

    def append(self, samples: Samples) -> None:
        head = _HEAD.pack(samples.until, *samples.price.shape, len(samples.counts))
        integers = np.concatenate([samples.counts, samples.start, samples.end]).astype("<i8")
        self._write(
            samples.until,
            head + integers.tobytes() + samples.price.astype("<f8").tobytes() + samples.flags.tobytes(),
        )

    def mark_handled(self, until: int) -> None:
        self._write(until, _HEAD.pack(until, 0, 0, 0))

    def trim(self, until: int) -> None:
        """Begin a new file, and delete those that hold nothing after `until`."""
        self.close()
        with self._lock:
            for path in [path for path, end in self._ends.items() if end <= until]:
                path.unlink(missing_ok=True)
                del self._ends[path]

    def cut(self, until: int) -> None:
        """Remove the records that reach past `until`, newest first."""
        self.close()
        for path in [path for path, end in reversed(self._ends.items()) if end > until]:
            kept = [body for body in _bodies(path) if _HEAD.unpack_from(body)[0] <= until]
            with writing(path), atomic(path) as file:
                file.writelines(map(_framed, kept))
            self._ends[path] = max((_HEAD.unpack_from(body)[0] for body in kept), default=NEVER)

    def close(self) -> None:
        with self._lock:
            if self._file is not None:
                self._file.close()
                self._file = None

    def _write(self, until: int, body: bytes) -> None:
        with self._lock, writing(f"the journal in {self._folder}"):
            if self._file is None:
                self._number += 1
                self._file = open(self._folder / f"journal-{self._number:010}", "ab", buffering=0)  # noqa: SIM115
                sync_folder(self._folder)
            path = Path(self._file.name)
            self._ends[path] = max(self._ends.get(path, NEVER), until)
            append(self._file, _framed(body))


def _framed(body: bytes) -> bytes:
    return _FRAME.pack(len(body), zlib.crc32(body)) + body


def _bodies(path: Path) -> Iterator[bytes]:
    """The records up to the first that is not whole."""
    with path.open("rb") as file:
        size = path.stat().st_size
        while len(frame := file.read(_FRAME.size)) == _FRAME.size:
            length, checksum = _FRAME.unpack(frame)
            if not _HEAD.size <= length <= size or zlib.crc32(body := file.read(length)) != checksum:
                return
            yield body


def _decode(body: bytes) -> Samples:
    until, rows, symbols, kinds = _HEAD.unpack_from(body)
    integers = np.frombuffer(body, "<i8", kinds + 2 * rows, _HEAD.size).astype(np.int64)
    price = np.frombuffer(body, "<f8", rows * symbols, _HEAD.size + integers.nbytes).astype(np.float64)
    flags = np.frombuffer(body, np.uint8, rows * symbols, len(body) - rows * symbols).copy()
    counts, start, end = np.split(integers, [kinds, kinds + rows])
    return Samples(start, end, price.reshape(rows, symbols), flags.reshape(rows, symbols), until, counts)
