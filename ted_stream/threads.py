"""Sharing the work of kernels among threads."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import copy_context
from functools import cache
from importlib import import_module
from numbers import Integral
from pathlib import Path
from time import perf_counter
from typing import Any

from ted_stream.errors import InputError

# Waking a thread and passing the GIL back and forth costs tens of microseconds.
_WORTH_SHARING = 400e-6
_SHORTEST_SLICE = 100e-6

_threads: int | None = None
_seconds_per_item: dict[object, float] = {}


def set_threads(count: int | None) -> None:
    """Use `count` threads from now on. None restores the default: TED_STREAM_THREADS, or the usable cores."""
    global _threads
    if count is not None and (not isinstance(count, Integral) or count < 1):
        raise InputError(f"the number of threads must be a whole number of at least 1, not {count!r}")
    _threads = None if count is None else int(count)


def get_threads() -> int:
    """How many threads `parallel_for` may use, the calling one included."""
    global _threads
    if _threads is None:
        setting = os.environ.get("TED_STREAM_THREADS", "").strip()
        if setting and not (setting.isdecimal() and int(setting) > 0):
            raise InputError(f"TED_STREAM_THREADS must be a whole number of at least 1, not {setting!r}")
        _threads = int(setting) if setting else _usable_cores()
    return _threads


def _usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # a container's quota; "max" when it has none
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


@cache
def _executor(helpers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(helpers, "ted-stream")


def parallel_for(work: Callable[[int, int], object], count: int, *, seconds: float | None = None) -> None:
    """Call `work(start, stop)` on slices that together cover `range(count)`, on several threads.

    Where the slices fall varies from call to call, so an item's result must not depend on it. Small work
    runs as one slice on the calling thread: `seconds` is a rough guess at the whole, by default from the
    last call with the same function. An error in any slice is raised here, once the others have stopped.
    """
    threads = get_threads()
    if threads == 1 or count <= 1:
        work(0, count)
        return
    function = getattr(work, "func", work)  # a partial is known by what it wraps
    key = getattr(function, "__code__", type(function))
    if seconds is None:
        seconds = count * _seconds_per_item.get(key, math.inf)
    started = perf_counter()
    if seconds < _WORTH_SHARING:
        work(0, count)
        _seconds_per_item[key] = (perf_counter() - started) / count
    else:
        shortest = max(math.ceil(count * _SHORTEST_SLICE / seconds), count // (64 * threads), 1)
        _seconds_per_item[key] = _share(work, count, threads, shortest)


def _share(work: Callable[[int, int], object], count: int, threads: int, shortest: int) -> float:
    """Hand out ever shorter slices, so that the threads finish together. Returns the seconds per item."""
    slices: list[tuple[int, int]] = []
    left = 0
    while left < count:
        right = min(left + max((count - left) // (2 * threads), shortest), count)
        slices.append((left, right))
        left = right
    slices.reverse()
    paces: list[float] = []

    def drain() -> None:
        try:
            while True:
                try:
                    start, stop = slices.pop()
                except IndexError:
                    return
                started = perf_counter()
                work(start, stop)
                paces.append((perf_counter() - started) / (stop - start))
        finally:
            slices.clear()

    helpers: list[Future[None]] = []
    try:
        with suppress(RuntimeError):  # no thread can start, as at interpreter exit
            for _ in range(min(threads, len(slices)) - 1):
                helpers.append(_executor(threads - 1).submit(copy_context().run, drain))
        drain()
    finally:
        # Only helpers already at work are awaited, so nested and concurrent calls cannot deadlock.
        running = [helper for helper in helpers if not helper.cancel()]
        wait(running)
    for helper in running:
        helper.result()
    return min(paces)  # the others include waiting for the GIL, or compiling


class _Blas:
    """The BLAS limit, which is one setting for the whole process."""

    lock = threading.Lock()
    holders = 0
    restore: tuple[tuple[Any, int], ...] = ()


@cache
def _blas_libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    import_module("scipy.linalg")  # loads the BLAS that compiled code calls, which is not numpy's
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread, so that its threads neither fight ours nor change the rounding. Re-entrant."""
    with _Blas.lock:
        if _Blas.holders == 0:
            settings = ((library, library.get_num_threads()) for library in _blas_libraries())
            _Blas.restore = tuple((library, threads) for library, threads in settings if threads != 1)
            for library, _ in _Blas.restore:
                library.set_num_threads(1)
        _Blas.holders += 1
    try:
        yield
    finally:
        with _Blas.lock:
            _Blas.holders -= 1
            if _Blas.holders == 0:
                for library, threads in _Blas.restore:
                    library.set_num_threads(threads)


def _forget_threads() -> None:
    """A forked child has its parent's pool and locks, but none of the threads."""
    _executor.cache_clear()
    _Blas.lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_threads)
