"""A state folder's lock and its two checkpoints. See docs/state.md."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from ted_stream.arrays import State
from ted_stream.errors import InputError
from ted_stream.storage.archive import DamagedStateError, read_state, write_state
from ted_stream.storage.files import Location, sync_folder, writing


class Checkpoints:
    """Holds the folder against other processes until `close`. The system frees the lock if we die."""

    def __init__(self, folder: Location) -> None:
        self.folder = Path(folder).expanduser()
        self._latest, self._previous, self._incoming = (
            self.folder / f"checkpoint{part}.zip" for part in ("", ".previous", ".incoming")
        )
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"--state needs a folder, and {folder} is a file")
        with writing(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
            self._lock = _lock(self.folder)
            for draft in self.folder.glob(".checkpoint.*.tmp"):
                draft.unlink()
            if self._incoming.exists():
                self._rotate()

    def load(self, warn: Callable[[str], object]) -> State | None:
        """The newest checkpoint that is whole; None in a new folder."""
        if not self._latest.exists() and not self._previous.exists():
            return None
        try:
            return read_state(self._latest)
        except FileNotFoundError:
            fault = f"{self._latest} is missing"
        except DamagedStateError as error:
            fault = str(error)
        try:
            state = read_state(self._previous)
        except (FileNotFoundError, DamagedStateError):
            raise InputError(
                f"{fault}, and there is no sound checkpoint before it; "
                "restore the folder from a backup, or move it away to start afresh"
            ) from None
        warn(f"{fault}; falling back to the previous checkpoint and the journal")
        if self._latest.exists():
            self._latest.replace(self.folder / "checkpoint.damaged")
        return state

    def save(self, state: State) -> None:
        with writing(self._latest):
            write_state(self._incoming, state)
            self._rotate()

    def close(self) -> None:
        self._lock.close()

    def _rotate(self) -> None:
        if self._latest.exists():
            self._latest.replace(self._previous)
        self._incoming.replace(self._latest)
        sync_folder(self.folder)


def _lock(folder: Path) -> BinaryIO:
    file = open(folder / "lock", "a+b", buffering=0)  # noqa: SIM115
    file.seek(0)
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        with file:
            owner = "" if sys.platform == "win32" else file.read(20).decode(errors="replace").strip()
        raise InputError(
            f"{folder} is locked: another process{f' (id {owner})' if owner else ''} is using it. "
            "Stop that one, or choose another --state"
        ) from None
    file.truncate(0)
    file.write(b"%d\n" % os.getpid())
    return file
