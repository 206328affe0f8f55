"""Whatever has column names is matched by them."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import ted_stream as ts

RANDOM = np.random.default_rng(0)
X = pd.DataFrame(RANDOM.normal(0, 0.01, (100, 3)), columns=["MKT", "F2", "F3"])
Y = 1.5 * X.MKT.to_numpy() + RANDOM.normal(0, 0.001, 100)


class ArrowStream:
    def __init__(self, frame):
        self.columns, self.__arrow_c_stream__ = list(frame), pa.table(frame).__arrow_c_stream__


@pytest.mark.parametrize(
    "convert",
    [
        pa.table,
        pl.from_pandas,
        lambda x: pl.from_pandas(x).lazy(),
        ArrowStream,
        lambda x: x.to_records(False),
    ],
)
def test_columns_in_another_order(convert):
    table = convert(X[["F3", "F2", "MKT"]])
    stream, model = ts.Stream(X.columns, ["Y"], len(X)), ts.TEDRegressor(len(X))
    stream.update(table, pl.Series(Y))
    model.learn_many(table, Y)
    for estimate in (stream.estimate(), ts.fit(table, Y), model.estimate()):
        assert estimate.beta["MKT"] == pytest.approx(1.5, abs=0.05)
    assert np.allclose(model.predict_many(table), model.predict_many(X))


def test_a_labelled_series_is_one_row_even_for_one_target():
    stream = ts.Stream(X.columns, ["Y"], len(X))
    for _, row in X.assign(Y=Y)[["Y", "F3", "F2", "MKT"]].iterrows():
        stream.update(row, row)
    assert stream.estimate().beta["MKT"] == pytest.approx(1.5, abs=0.05)
    with pytest.raises(ts.InputError, match="no column for a target"):
        stream.update(X.iloc[0], pd.Series({"Z": 0.01}))


def test_named_features_are_not_predicted_from_a_bare_array():
    model = ts.TEDRegressor(len(X))
    model.learn_many(X, Y)
    with pytest.raises(ts.InputError, match="no column names"):
        model.predict_many(X.to_numpy())
