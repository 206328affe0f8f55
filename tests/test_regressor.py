import doctest

import numpy as np
import pandas as pd
import pytest
from river import checks, compose, evaluate, metrics

import ted_stream as ts
from ted_stream import regressor


@pytest.fixture(scope="module")
def sim():
    return ts.simulate(n=900, p=12, seed=3, jumps=False)


@pytest.mark.filterwarnings("ignore:.*looks like prices")
@pytest.mark.parametrize("period", [1638, 100])
def test_river_checks_pass_with_no_skips(period):
    model = ts.TEDRegressor(period=period)
    assert not model._unit_test_skips()
    checks.check_estimator(model)


def test_the_docstring_example_runs():
    result = doctest.testmod(regressor)
    assert result.attempted and not result.failed


def test_predictions_use_the_streams_hedge(sim):
    model, engine = ts.TEDRegressor(period=400), ts.Stream(sim.X.columns, ["y"], 400)
    assert model.predict_one(sim.X.iloc[0].to_dict()) == 0
    assert not model.estimate().ready
    model.learn_many(sim.X, sim.y)
    engine.update(sim.X, sim.y)
    np.testing.assert_allclose(model.predict_many(sim.X), sim.X @ engine.hedge("y"), atol=1e-3)
    np.testing.assert_allclose(model.estimate().beta[sim.X.columns], engine.estimate().beta, atol=1e-2)


def test_progressive_validation_in_a_pipeline(sim):
    model = compose.Discard("x12") | ts.TEDRegressor(period=900)
    assert (
        evaluate.progressive_val_score(
            zip(sim.X.to_dict("records"), sim.y, strict=True), model, metrics.R2()
        ).get()
        > 0.9
    )


def test_a_feature_that_emerges_late_is_learnt_alike_in_batches_and_steps(sim):
    x = sim.X.copy()
    x.loc[:449, "x1"] = np.nan
    one, many = ts.TEDRegressor(period=144), ts.TEDRegressor(period=144)
    for (_, row), y in zip(x.iterrows(), sim.y, strict=True):
        one.learn_one(row.dropna().to_dict(), y)
    many.learn_many(x[x.columns[::-1]], sim.y)
    pd.testing.assert_series_equal(one.predict_many(x), many.predict_many(x), check_exact=True)
    assert one.predict_one({"x1": 1.0}) == pytest.approx(sim.beta_path["x1"].iloc[-30], abs=0.4)


def test_prices_get_a_warning_and_bad_values_an_error(sim):
    with pytest.warns(UserWarning, match="looks like prices"):
        ts.TEDRegressor(period=400).learn_many(100 + sim.X.cumsum(), sim.y)
    with pytest.raises(ts.InputError, match="infinite"):
        ts.TEDRegressor().learn_one({"a": np.inf}, 0.0)
    with pytest.raises(ts.InputError, match="numbers"):
        ts.TEDRegressor().learn_one({"a": "up"}, 0.0)
