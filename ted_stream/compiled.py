"""How kernels are compiled and cached.

The cache and a few options lean on private parts of numba. If those have changed, kernels are compiled by plain
`njit` in each run. The public `cache=True` is no way out: it keeps a kernel whose callee has been edited.
"""

import atexit
import hashlib
import inspect
import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, ClassVar, TypeVar, cast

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
_runtime = _private("runtime", "rtsys")
_OTHER_NUMBA = f"they cannot be kept with numba {numba.__version__}, so every run does this"
_PATIENCE = 120.0  # seconds for which a helper is waited for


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
        if (found := _load(disk, signature, *args, **kwargs)) is None:
            self.announce("this can take half a minute, and later runs skip it")
            Helper.start_all()
        awaited = found is None
        while found is None and awaited:
            if awaited := any(helper.is_compiling(self._function.__module__) for helper in Helper.wanted):
                time.sleep(0.1)
            found = _load(disk, signature, *args, **kwargs)
        return found

    def save_overload(self, signature: object, *args: object, **kwargs: object) -> None:
        with suppress(Exception):  # a full disk, or one of the faults that loading has announced
            self._open(signature).save_overload(signature, *args, **kwargs)


def _load(disk: Any, signature: object, *args: object, **kwargs: object) -> object:
    try:
        if hasattr(disk, "_load_overload") and hasattr(_runtime, "initialize") and len(args) == 1:
            _runtime.initialize(*args)  # `load_overload` would first import all that numba can compile
            return disk._load_overload(signature, *args, **kwargs)
        return disk.load_overload(signature, *args, **kwargs)
    except Exception:  # unpickling a damaged file can raise anything
        with suppress(Exception):
            disk.flush()
        return None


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
