"""Type names and array functions shared by every package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# What an object needs to carry on after a restart: nested dicts and lists of arrays and JSON values.
State = dict[str, Any]


def nan_median(values: Floats, axis: int, *, high: bool = False) -> Floats:
    """Medians along `axis`, leaving out NaN; NaN where nothing is left. np.nanmedian takes far longer.

    Of an even number of values it takes the mean of the middle pair, or with `high` the larger.
    """
    ordered = np.sort(values, axis=axis)
    count = np.count_nonzero(~np.isnan(values), axis=axis, keepdims=True)
    middle = np.take_along_axis(ordered, count // 2, axis)
    if not high:
        middle = (middle + np.take_along_axis(ordered, (count - 1) // 2, axis)) / 2
    return middle.squeeze(axis)
