import numpy as np

from ted_stream.medians import low_median


def test_low_median():
    rng = np.random.default_rng(0)
    for size in range(1, 40):
        values = rng.integers(0, 9, size).astype(float)
        assert low_median.py_func(values.copy()) == np.sort(values)[(size - 1) // 2]
