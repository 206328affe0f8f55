"""Compiling on other cores."""

import atexit
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar

_PATIENCE = 120.0  # seconds for which a helper is waited for


class Helper:
    """A process that calls `function` of `module`, and so compiles the kernels of `packages` into the cache.

    numba compiles on one thread. A helper that stands by starts once any kernel is found missing. The run then
    waits for its kernels, and compiles whichever it did not deliver.
    """

    wanted: ClassVar[list["Helper"]] = []
    cold = False  # a kernel was missing from a cache that works

    def __init__(self, module: str, function: str, packages: tuple[str, ...]) -> None:
        self._call, self._packages = f"from {module} import {function}; {function}()", packages
        self._process: subprocess.Popen[bytes] | None = None
        self._deadline = 0.0

    def stand_by(self) -> None:
        if self not in Helper.wanted:
            Helper.wanted.append(self)
        if Helper.cold:
            Helper.start_all()

    @classmethod
    def start_all(cls) -> None:
        cls.cold = True
        for helper in cls.wanted:
            if not helper._deadline:
                helper._start()

    def is_compiling(self, module: str) -> bool:
        running = self._process is not None and self._process.poll() is None
        return running and module.startswith(self._packages) and time.monotonic() < self._deadline

    def _start(self) -> None:
        self._deadline = time.monotonic() + _PATIENCE
        if not Path(sys.executable or "").name.lower().startswith("python"):  # embedded or frozen
            return
        code = f"import gc, sys; gc.disable(); sys.path[:] = sys.argv[1:]; {self._call}"
        quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        alone = os.environ | {"TED_STREAM_THREADS": "1"}  # so that it has no helpers of its own
        with suppress(OSError):
            self._process = subprocess.Popen(
                [sys.executable, "-c", code, *map(str, sys.path)], env=alone, **quiet
            )
            atexit.register(self._stop)

    def _stop(self) -> None:
        if self._process is not None:
            self._process.kill()  # numba renames each file into place, so none is left torn
            self._process.wait()
