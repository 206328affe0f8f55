"""Writing files so that a crash or a full disk leaves them whole."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ted_stream.errors import InputError

Location = str | os.PathLike[str]


def check_destination(path: Location, others: Iterable[Location] = ()) -> Path:
    """Where to write `path`, links followed. Refuses a place that cannot be written or is one of `others`."""
    real = Path(path).expanduser().resolve()
    if real.exists() and not real.is_file():
        raise InputError(
            f"cannot write {path}: it is {'a folder' if real.is_dir() else 'not a regular file'}"
        )
    if not real.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {Path(path).parent}")
    if not os.access(real.parent, os.W_OK) or (real.exists() and not os.access(real, os.W_OK)):
        raise InputError(f"cannot write {path}: permission denied")
    for other in map(Path, others):
        if other.resolve() == real or (real.exists() and other.exists() and real.samefile(other)):
            raise InputError(f"will not write over {path}: this run reads it, or writes something else to it")
    return real


@contextmanager
def writing(path: Location) -> Iterator[None]:
    """Name the file in an error such as a full disk."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of `path`, synced to disk, only if the block ends without error."""
    path = Path(path)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Make a rename or a new file in `folder` survive a power cut. Windows has no such call."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def append(file: BinaryIO, data: bytes) -> None:
    """Add to an unbuffered file and sync it. If that fails, as on a full disk, the file is left as it was."""
    length, rest = file.seek(0, os.SEEK_END), memoryview(data)
    try:
        while rest:
            rest = rest[file.write(rest) :]
        os.fsync(file.fileno())
    except BaseException:
        file.truncate(length)
        raise
