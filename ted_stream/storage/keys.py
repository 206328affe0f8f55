"""The check that every part of a saved state makes before it restores itself."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ted_stream.errors import InputError


def expect_keys(state: object, part: str, *keys: str) -> None:
    """Refuse `state` unless it has exactly `keys`. `part` says in the error whose state it is."""
    if not isinstance(state, Mapping):
        raise InputError(f"the saved state of {part} is {type(state).__name__}, not a mapping of keys")
    faults = [f"lacks the key {key!r}" for key in keys if key not in state]
    faults += [f"has the unknown key {key!r}" for key in state if key not in keys]
    if faults:
        raise InputError(f"the saved state of {part} {' and '.join(faults)}")


def restored_records(saved: NDArray[Any], part: str, dtype: np.dtype[Any]) -> NDArray[Any]:
    """A copy of a saved record array, whose fields must be those of `dtype`. They are matched by name."""
    names = dtype.names or ()
    expect_keys(dict.fromkeys(saved.dtype.names or ()), part, *names)
    records = np.zeros(saved.shape, dtype)
    for name in names:
        records[name] = saved[name]
    return records
