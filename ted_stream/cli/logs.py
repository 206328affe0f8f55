"""Logs that can be rotated while a monitor runs."""

import os
import signal
import stat
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_STANDARD_OUTPUTS = (1, 2)


@contextmanager
def on_hangup(stop: Callable[[], object]) -> Iterator[None]:
    """SIGHUP reopens the files that output is sent to. If it means that the terminal is gone, call `stop`.

    The run's own files need nothing: each is opened anew for every write.
    """
    if not hasattr(signal, "SIGHUP") or threading.current_thread() is not threading.main_thread():
        yield
        return
    paths = {each: path for each in _STANDARD_OUTPUTS if (path := _file_behind(each))}
    terminals = [each for each in _STANDARD_OUTPUTS if os.isatty(each)]

    def handle(*_: object) -> None:
        gone = dict.fromkeys((each for each in terminals if not os.isatty(each)), os.devnull)
        for descriptor, path in (paths | gone).items():
            with suppress(OSError):  # the old file then serves on
                reopened = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o666)
                os.dup2(reopened, descriptor)
                os.close(reopened)
        if gone and before != signal.SIG_IGN:
            stop()

    before = signal.signal(signal.SIGHUP, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGHUP, before)


def _file_behind(descriptor: int) -> str | None:
    """Its name, if it is a regular file and the system tells, as Linux does."""
    with suppress(OSError):
        path, opened = os.readlink(f"/proc/self/fd/{descriptor}"), os.fstat(descriptor)
        if stat.S_ISREG(opened.st_mode) and os.path.samestat(opened, os.stat(path)):
            return path
    return None
