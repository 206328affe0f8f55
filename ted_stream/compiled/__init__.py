"""Decorators for kernels.

The cache, the lean compiler and a few options lean on private parts of numba. If those have changed, kernels are
compiled by plain `njit`, and at worst in each run.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from ted_stream.compiled.cache import keep_on_disk, source_digest
from ted_stream.compiled.lean import jit
from ted_stream.compiled.private import private

Function = TypeVar("Function", bound=Callable[..., object])

_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}, "no_cfunc_wrapper": True}
_PRIVATE_OPTIONS = {"_nrt", "forceinline", "no_cfunc_wrapper", "no_cpython_wrapper"}  # for speed alone


def kernel(function: Function) -> Function:
    """Compile on first use, cached on disk, without the GIL. Sums may be reordered; NaN and inf work."""
    return cast(Function, keep_on_disk(_jit(function, nogil=True), function))


def bare_kernel(function: Function) -> Function:
    """A kernel that cannot allocate arrays, and so takes views without counting references."""
    return cast(Function, keep_on_disk(_jit(function, nogil=True, _nrt=False), function))


def subroutine(function: Function) -> Function:
    """A part of a bare kernel, copied to where it is called. Python cannot call it."""
    return cast(Function, _jit(function, forceinline=True, no_cpython_wrapper=True, _nrt=False))


def _jit(function: Callable[..., object], **options: object) -> Any:
    # Digested at import: after an upgrade, a running process must not cache its old code as the new.
    source_digest(function.__code__.co_filename)
    gone = {name for name in _PRIVATE_OPTIONS if not hasattr(private("cpu", "CPUTargetOptions"), name)}
    return jit(function, {name: value for name, value in (_OPTIONS | options).items() if name not in gone})
