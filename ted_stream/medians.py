"""A median for kernels."""

from ted_stream.arrays import Floats
from ted_stream.compiled import subroutine


@subroutine
def low_median(values: Floats) -> float:
    """Reorders `values`; 0 for none. A selection, since np.sort takes seconds to compile."""
    left, right, middle = 0, len(values) - 1, (len(values) - 1) // 2
    while left < right:
        pivot, i, j = values[middle], left, right
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if j < middle:
            left = i
        if middle < i:
            right = j
    return float(values[middle]) if len(values) else 0.0
