"""Keeping kernels on disk. numba's public `cache=True` would keep one whose callee has been edited."""

import hashlib
import inspect
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np

from ted_stream.compiled.helpers import Helper
from ted_stream.compiled.private import private

_FunctionCache = private("caching", "FunctionCache")
_IndexDataCacheFile = private("caching", "IndexDataCacheFile")
_NullCache = private("caching", "NullCache") or object
_runtime = private("runtime", "rtsys")
_OTHER_NUMBA = f"they cannot be kept with numba {numba.__version__}, so every run does this"


def keep_on_disk(dispatcher: Any, function: Callable[..., object]) -> Any:
    if type(getattr(dispatcher, "_cache", None)) is _NullCache:
        dispatcher._cache = _KernelCache(function)
    elif dispatcher is not function:  # NUMBA_DISABLE_JIT hands the function back
        _KernelCache.announce(_OTHER_NUMBA)
    return dispatcher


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
            self.announce("this takes some seconds, and later runs skip it")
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
    digest = hashlib.sha256(_COMPILER)
    functions: list[Any] = [root]
    for function in functions:
        digest.update(source_digest(function.__code__.co_filename))
        for value in _globals_used(function):
            callee = inspect.unwrap(value) if numba.extending.is_jitted(value) else None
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
def source_digest(path: str) -> bytes:
    try:
        return hashlib.sha256(Path(path).read_bytes()).digest()
    except OSError:  # a zipped or frozen install, whose source does not change under it
        return b""


_COMPILER = b"".join(
    source_digest(str(Path(__file__).with_name(name))) for name in ("__init__.py", "lean.py")
)
