import statistics

import numpy as np
import pytest

from ted_stream.arrays import nan_median


@pytest.mark.parametrize(("high", "plain"), [(False, statistics.median), (True, statistics.median_high)])
def test_it_is_the_median_of_what_is_not_nan(high, plain):
    rng = np.random.default_rng(0)
    values = np.where(rng.random((200, 6)) < 0.5, np.nan, rng.normal(size=(200, 6)))
    values[0] = np.nan
    expected = [plain(known) if (known := row[~np.isnan(row)].tolist()) else np.nan for row in values]
    np.testing.assert_array_equal(nan_median(values, axis=1, high=high), expected)
    np.testing.assert_array_equal(nan_median(values.T, axis=0, high=high), expected)
