"""How kernels are compiled, and how they are spread over threads."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])
_threads = 1


def kernel(function: Function) -> Function:
    """Compile on first use, cached on disk, without the GIL. Sums may be reordered; NaN and inf still work."""
    compile_ = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
    return cast(Function, compile_(function))


def spread(work: Callable[[int, int], object], count: int) -> None:
    """Call `work(start, stop)` on slices that together cover `range(count)`."""
    work(0, count)


def set_threads(count: int | None) -> None:
    global _threads
    _threads = count or 1


def get_threads() -> int:
    return _threads


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    yield
