"""From the user's paths to streams of uncompressed bytes."""

import bz2
import glob
import gzip
import lzma
import os
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa

from ted_stream.errors import InputError
from ted_stream.sources.files.read_log import ReadLog, some
from ted_stream.sources.files.vendors.catalogue import COMPANIONS

# What has been read of a file may unpack to this many times its size, plus the allowance.
MAX_EXPANSION = 300
EXPANSION_ALLOWANCE = 32 << 20

PACKED = r"\.(?:gz|gzip|zst|zstd|bz2|xz|zip)"
TABULAR = r"\.(?:xlsx|xlsm|xlsb|xls|ods|csv|tsv|txt|dat|parquet|pq|parq|feather|arrow|ipc|jsonl|ndjson|bi5)"
_DATA_FILE = re.compile(rf"(?:{TABULAR}|{PACKED})$", re.IGNORECASE)
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)
_UNPACKERS: dict[bytes, Any] = {
    b"\x1f\x8b": lambda stream: gzip.GzipFile(fileobj=stream),
    b"\x28\xb5\x2f\xfd": lambda stream: pa.CompressedInputStream(stream, "zstd"),
    b"\x50\x2a\x4d\x18": lambda stream: pa.CompressedInputStream(stream, "zstd"),
    b"\xfd7zXZ\x00": lzma.LZMAFile,
    b"\x5d\x00\x00": lzma.LZMAFile,
    **{b"BZh%d1AY" % level: bz2.BZ2File for level in range(1, 10)},
}


class Bytes:
    """An input's uncompressed content, which may not grow beyond reason."""

    def __init__(self, stream: Any, raw: IO[bytes], start: int, size: int, label: str) -> None:
        self._stream, self._raw, self._start, self._size, self._label = stream, raw, start, size, label
        self._given = 0

    def read(self, count: int) -> bytes:
        data: bytes = self._stream.read(count)
        self._given += len(data)
        if self._given > EXPANSION_ALLOWANCE + MAX_EXPANSION * self._size * self.fraction:
            raise InputError(
                f"{self._label} unpacks to over {MAX_EXPANSION} times its size, which no price file does; "
                "if it is sound, decompress it first"
            )
        return data

    @property
    def fraction(self) -> float:
        """How much has been read."""
        return 1.0 if self._raw.closed else min(1.0, (self._raw.tell() - self._start) / max(self._size, 1))


@dataclass(frozen=True)
class Input:
    """A file, or one member of a zip archive."""

    label: str  # what messages call it
    name: str  # its whole path with forward slashes, which may hold a symbol or a date; "" for a pipe
    path: Path
    size: int  # as stored
    member: zipfile.ZipInfo | None = None
    archive: "_Archive | None" = None

    @contextmanager
    def open(self) -> Iterator[Bytes]:
        """The content, unpacked."""
        with ExitStack() as stack, reporting(self.label):
            if self.member and self.archive:
                raw, archive = self.archive.open(self.path)
                if self.member.flag_bits & 1:
                    raise InputError(f"{self.label} is encrypted; unzip it first")
                try:
                    stream: Any = stack.enter_context(archive.open(self.member))
                except NotImplementedError as error:
                    raise InputError(f"{self.label}: {error}; unzip it first") from None
            else:
                stream = raw = stack.enter_context(self.path.open("rb"))
            if unpack := _unpacker(stream.peek(8)):
                stream = stack.enter_context(unpack(stream))
            yield Bytes(stream, raw, self.member.header_offset if self.member else 0, self.size, self.label)

    def plain_file(self, scratch: "Scratch") -> Path:
        """The content as a file of its own, for formats that need to seek."""
        with reporting(self.label), self.path.open("rb") as file:
            if self.member is None and not _unpacker(file.read(8)):
                return self.path
        with self.open() as content:
            return scratch.copy(content)


class _Archive:
    """The zip file last used, kept open since listing its members again for each would be quadratic."""

    def __init__(self) -> None:
        self._stack = ExitStack()
        self._open: dict[Path, tuple[IO[bytes], zipfile.ZipFile]] = {}

    def open(self, path: Path) -> tuple[IO[bytes], zipfile.ZipFile]:
        if path not in self._open:
            self.close()
            raw = self._stack.enter_context(path.open("rb"))
            self._open[path] = raw, self._stack.enter_context(zipfile.ZipFile(raw))
        return self._open[path]

    def close(self) -> None:
        self._open.clear()
        self._stack.close()


class Scratch:
    """Temporary copies and open archives, given up when reading ends."""

    def __init__(self) -> None:
        self.archive = _Archive()
        self._folder: str | None = None

    def copy(self, stream: Any) -> Path:
        self._folder = self._folder or tempfile.mkdtemp(prefix="ted-stream-")
        with tempfile.NamedTemporaryFile(dir=self._folder, delete=False) as file:
            shutil.copyfileobj(stream, file, 1 << 20)
        return Path(file.name)

    def holds(self, path: Path) -> bool:
        return str(path.parent) == self._folder

    def close(self) -> None:
        self.archive.close()
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)


@contextmanager
def reporting(label: str) -> Iterator[None]:
    """Turn the failures of a damaged or unreadable file into a message."""
    try:
        yield
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.errno and error.strerror:
            raise InputError(f"cannot read {label}: {error.strerror}") from error
        raise InputError(f"{label} is damaged or cut short: {error}") from error


def find_inputs(given: Iterable[str | os.PathLike[str]], scratch: Scratch, read_log: ReadLog) -> list[Input]:
    """Every input once, in an order that does not depend on the order given."""
    paths: dict[Path, Path] = {}
    for each in given:
        for path in _expand(os.fspath(each), read_log):
            paths.setdefault(path if str(path) == "-" else path.resolve(), path)
    if not paths:
        raise InputError("no price files were given")
    return [found for key in sorted(paths) for found in _members(paths[key], scratch, read_log)]


def _expand(text: str, read_log: ReadLog) -> list[Path]:
    if text == "-":
        return [Path(text)]
    text = os.path.expanduser(text)
    if os.path.isdir(text):
        files = [
            Path(folder, name)
            for folder, _, names in os.walk(text, onerror=_unreadable_folder)
            for name in names
            if not _is_hidden(Path(folder, name).relative_to(text).as_posix())
        ]
        wanted = _price_files([path.as_posix() for path in files], text, read_log)
        return [path for path in files if path.as_posix() in wanted]
    if os.path.exists(text):
        return [Path(text)]
    if "://" in text:
        raise InputError(f"{text}: only local files can be read; download it first")
    if matches := glob.glob(text, recursive=True):
        folders = [] if "**" in text else [match for match in matches if os.path.isdir(match)]
        files = [Path(match) for match in matches if not os.path.isdir(match)]
        return files + [path for folder in folders for path in _expand(folder, read_log)]
    raise InputError(
        f"{text}: " + ("no file matches" if re.search(r"[*?]", text) else "no such file or folder")
    )


def _unreadable_folder(error: OSError) -> None:
    raise InputError(f"cannot read {error.filename}: {error.strerror}")


def _is_hidden(name: str) -> bool:
    return any(part.startswith((".", "__MACOSX", "~$")) for part in PurePosixPath(name).parts)


def _price_files(names: list[str], holder: str, read_log: ReadLog) -> set[str]:
    """Those of a folder's or an archive's files that may hold prices."""
    wanted = {name for name in names if _DATA_FILE.search(name) and not is_companion(name)}
    wanted = wanted or {name for name in names if name.lower().endswith(".json")}
    if not wanted:
        found = f"only {some(PurePosixPath(name).name for name in sorted(names))}" if names else "it is empty"
        raise InputError(f"{holder} holds no price files: {found}")
    if others := sorted(PurePosixPath(name).name for name in names if name not in wanted):
        read_log.note(f"Not read, since they are not price files: {some(others)}.")
    return wanted


def is_companion(name: str) -> bool:
    return bool(re.search(COMPANIONS, name, re.IGNORECASE))


def _members(path: Path, scratch: Scratch, read_log: ReadLog) -> list[Input]:
    label, name = str(path), Path(os.path.abspath(path)).as_posix()
    with reporting(label):
        if label == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("'-' reads standard input, but nothing is piped in")
            label, name, path = "standard input", "", scratch.copy(sys.stdin.buffer)
        elif not path.is_file():
            with path.open("rb") as pipe:
                name, path = "", scratch.copy(pipe)
        with path.open("rb") as file:
            if file.read(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
                return [Input(label, name, path, path.stat().st_size)]
        listed = scratch.archive.open(path)[1].infolist()
    if is_document(listed):
        return [Input(label, name, path, path.stat().st_size)]
    members = {each.filename: each for each in listed if not each.is_dir() and not _is_hidden(each.filename)}
    wanted = members if len(members) == 1 else _price_files(list(members), label, read_log)
    check_expansion([members[each] for each in wanted], path, label)
    return [
        Input(
            f"{label}:{each}",
            f"{name}/{each}",
            path,
            members[each].compress_size,
            members[each],
            scratch.archive,
        )
        for each in sorted(wanted)
    ]


def is_document(members: list[zipfile.ZipInfo]) -> bool:
    """Whether a zip archive is a file of an office program."""
    return any(member.filename in ("[Content_Types].xml", "mimetype") for member in members)


def check_expansion(members: list[zipfile.ZipInfo], path: Path, label: str) -> None:
    if sum(each.file_size for each in members) > EXPANSION_ALLOWANCE + MAX_EXPANSION * path.stat().st_size:
        raise InputError(
            f"{label} unpacks to over {MAX_EXPANSION} times its size; if it is sound, unzip it first"
        )


def _unpacker(start: bytes) -> Any:
    return next((unpack for magic, unpack in _UNPACKERS.items() if start.startswith(magic)), None)
