"""How kernels are compiled and cached.

The cache and a few options lean on private parts of numba. If those have changed, kernels are compiled by plain
`njit` in each run. The public `cache=True` is no way out: it keeps a kernel whose callee has been edited.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., object])

_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}, "no_cfunc_wrapper": True}
_PRIVATE_OPTIONS = {"_nrt", "forceinline", "no_cfunc_wrapper", "no_cpython_wrapper"}  # for speed alone


def _private(module: str, name: str) -> Any:
    """A private part of numba, or None if it is gone."""
    try:
        return getattr(import_module(f"numba.core.{module}"), name, None)
    except ImportError:
        return None


_FunctionCache = _private("caching", "FunctionCache")
_IndexDataCacheFile = _private("caching", "IndexDataCacheFile")
_NullCache = _private("caching", "NullCache") or object
_KnownOptions = _private("cpu", "CPUTargetOptions")
_OTHER_NUMBA = f"they cannot be kept with numba {numba.__version__}, so every run does this"


def kernel(function: Function) -> Function:
    """Compile on first use, cached on disk, without the GIL. Sums may be reordered; NaN and inf work."""
    return _cached(function)


def bare_kernel(function: Function) -> Function:
    """A kernel that cannot allocate arrays, and so takes views without counting references."""
    return _cached(function, _nrt=False)


def subroutine(function: Function) -> Function:
    """A part of a bare kernel, compiled once and copied to where it is called. Python cannot call it."""
    return cast(Function, _jit(function, forceinline=True, no_cpython_wrapper=True, _nrt=False))


def inlined(function: Function) -> Function:
    """A large part with one caller, compiled only there: each layer of calls optimises all below it again."""
    return cast(Function, _jit(function, inline="always"))


def _jit(function: Callable[..., object], **options: object) -> Any:
    # Digested at import: after an upgrade, a running process must not cache its old code as the new.
    _source_digest(__file__)
    _source_digest(function.__code__.co_filename)
    gone = {name for name in _PRIVATE_OPTIONS if not hasattr(_KnownOptions, name)}
    usable: dict[str, Any] = {name: value for name, value in (_OPTIONS | options).items() if name not in gone}
    return numba.njit(**usable)(function)


def _cached(function: Function, **options: object) -> Function:
    dispatcher = _jit(function, nogil=True, **options)
    if type(getattr(dispatcher, "_cache", None)) is _NullCache:
        dispatcher._cache = _KernelCache(function)
    elif dispatcher is not function:  # NUMBA_DISABLE_JIT hands the function back
        _KernelCache.announce(_OTHER_NUMBA)
    return cast(Function, dispatcher)


class _KernelCache(_NullCache):  # type: ignore[misc,valid-type]
    """numba's disk cache, made to notice changes in other files and never to stop a run."""

    announced = False

    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function
        self._stamp = b""

    @classmethod
    def announce(cls, outlook: str) -> None:
        if not cls.announced and sys.stderr is not None:
            cls.announced = True
            print(f"ted-stream: compiling the numerical kernels; {outlook}", file=sys.stderr, flush=True)

    def _open(self, signature: object) -> Any:
        """The cache beside the source or else in the user's cache folder. RuntimeError if neither is writable."""
        disk = _FunctionCache(self._function)
        if not isinstance(disk._cache_file, _IndexDataCacheFile):  # else numba's own index would stay in use
            raise TypeError("numba keeps its index elsewhere")
        self._stamp = self._stamp or _fingerprint(self._function)
        # An index for each signature: processes that share an index can overwrite each other's entries.
        name = f"{disk._impl.filename_base}.{hashlib.sha256(str(signature).encode()).hexdigest()[:12]}"
        disk._cache_file = _IndexDataCacheFile(
            cache_path=disk.cache_path, filename_base=name, source_stamp=self._stamp
        )
        return disk

    def load_overload(self, signature: object, *args: object, **kwargs: object) -> object:
        try:
            disk = self._open(signature)
        except RuntimeError:
            self.announce("set NUMBA_CACHE_DIR to a writable folder to keep them")
            return None
        except Exception:
            self.announce(_OTHER_NUMBA)
            return None
        try:
            found = disk.load_overload(signature, *args, **kwargs)
        except Exception:  # unpickling a damaged file can raise anything
            found = None
            with suppress(Exception):
                disk.flush()
        if found is None:
            self.announce("later runs skip this")
        return found

    def save_overload(self, signature: object, *args: object, **kwargs: object) -> None:
        with suppress(Exception):  # a full disk, or one of the faults that loading has announced
            self._open(signature).save_overload(signature, *args, **kwargs)


def _fingerprint(root: Callable[..., object]) -> bytes:
    """A digest of all that is compiled into a kernel: the files of the kernels it calls, and constants."""
    digest = hashlib.sha256(_source_digest(__file__))
    functions: list[Any] = [root]
    for function in functions:
        digest.update(_source_digest(function.__code__.co_filename))
        for value in _globals_used(function):
            callee = inspect.unwrap(value) if type(value).__module__.startswith("numba.") else None
            if inspect.isfunction(callee) and callee not in functions:
                functions.append(callee)
            elif isinstance(value, np.ndarray):
                digest.update(value.tobytes())
            elif isinstance(value, int | float | str | tuple | np.generic):
                digest.update(repr(value).encode())
    return digest.digest()


def _globals_used(function: Any) -> list[Any]:
    """The globals that a function names, directly or as attributes of this package's modules."""
    codes = [function.__code__]
    for code in codes:
        codes.extend(each for each in code.co_consts if isinstance(each, CodeType))
    names = sorted({name for code in codes for name in code.co_names})
    values = [function.__globals__.get(name) for name in names]
    package = function.__module__.partition(".")[0]
    modules = [each for each in values if isinstance(each, ModuleType) and each.__name__.startswith(package)]
    return values + [vars(module).get(name) for module in modules for name in names]


@cache
def _source_digest(path: str) -> bytes:
    try:
        return hashlib.sha256(Path(path).read_bytes()).digest()
    except OSError:  # a zipped or frozen install, whose source does not change under it
        return b""
