"""Type names shared by every package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# What an object needs to carry on after a restart: nested dicts and lists of arrays and JSON values.
State = dict[str, Any]
