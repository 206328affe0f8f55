"""A state folder's lock and its checkpoints. See docs/state.md."""

import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from ted_stream.arrays import State
from ted_stream.errors import InputError
from ted_stream.storage.archive import DamagedStateError, read_state, write_state
from ted_stream.storage.files import Location, sync_folder, writing

_LEAP = re.compile(r"checkpoint\.leap_(-?\d+)_(-?\d+)\.zip")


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

    @property
    def leap(self) -> tuple[int, int] | None:
        """From when to when the clock last leapt, if the state from just before is kept."""
        return max(self._leaps(), default=None)

    def keep_before_leap(self, state: State, origin: int, landing: int) -> None:
        with writing(self.folder):
            write_state(self.folder / f"checkpoint.leap_{origin}_{landing}.zip", state)
            for leap, path in self._leaps().items():
                if leap != (origin, landing):
                    path.unlink()

    def earlier(self, time: int) -> Iterator[State]:
        """The other checkpoints from which the state at `time` may follow."""
        for path in [
            *(path for (_, landing), path in self._leaps().items() if time < landing),
            self._previous,
        ]:
            with suppress(FileNotFoundError, DamagedStateError):
                yield read_state(path)

    @property
    def rewound(self) -> bool:
        """Whether the state was rewound since the last live run, whose recording then runs ahead of it."""
        return (self.folder / "rewound").exists()

    def mark_rewound(self) -> None:
        with writing(self.folder):
            (self.folder / "rewound").touch()
            sync_folder(self.folder)

    def forget_rewind(self) -> None:
        (self.folder / "rewound").unlink(missing_ok=True)

    def set_aside(self, state: State, name: str) -> None:
        """Keep a state that is about to be changed, for the user to go back to."""
        with writing(self.folder):
            write_state(self.folder / f"checkpoint.{name}.zip", state)

    def replace_both(self, state: State) -> None:
        """For a state that does not follow from the checkpoints so far, which are then no fallback for it."""
        with writing(self._latest):
            write_state(self._previous, state)
            write_state(self._latest, state)

    def forget_leap_after(self, time: int) -> None:
        for (_, landing), path in self._leaps().items():
            if time < landing:
                path.unlink()

    def close(self) -> None:
        self._lock.close()

    def _leaps(self) -> dict[tuple[int, int], Path]:
        found = ((_LEAP.fullmatch(path.name), path) for path in self.folder.iterdir())
        return {(int(times[1]), int(times[2])): path for times, path in found if times}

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
