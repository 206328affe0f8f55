"""`--detail` and `--risk`, against plain regressions, and switched over a state."""

import json

import numpy as np
import pandas as pd
import pytest
from pipeline_support import panel, sessions

import ted_stream as ts

PRICES = panel(sessions("2025-01-06", "2025-01-10")).rename(columns={"D": 'D,"d'})
NINE = [
    "period_start",
    "period_end",
    "target",
    "factor",
    "beta",
    "debiased",
    "stderr",
    "increments",
    "complete",
]
DETAIL = ["significant", "beta_stderr", "simple_beta", "simple_stderr", "variance_share"]
RISK = [
    "period_start",
    "period_end",
    "target",
    "r2",
    "volatility",
    "specific_vol",
    "jump_share",
    "overnight_share",
    "jump_ratio",
    "jump_ratio_stderr",
    "overnight_ratio",
    "overnight_ratio_stderr",
    "complete",
]


def read(path):
    if path.suffix == ".jsonl":
        rows = list(map(json.loads, path.read_text().splitlines()))
        assert len({tuple(row) for row in rows}) == 1
        return pd.DataFrame(rows)
    return pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path)


def test_the_detail_is_that_of_plain_regressions(tmp_path):
    assert list(ts.replay(PRICES, "Y")) == NINE
    betas = ts.replay(PRICES, "Y", detail=True, out=tmp_path / "b.csv", risk=tmp_path / "r.csv")
    assert list(betas) == list(read(tmp_path / "b.csv")) == NINE + DETAIL
    moves = np.log(PRICES).groupby(PRICES.index.date).diff().dropna()
    covariance = moves.cov()
    np.testing.assert_allclose(betas["simple_beta"], (covariance["Y"] / np.diag(covariance))[:4], atol=0.05)
    assert betas["significant"].tolist() == [True, True, False, False]
    np.testing.assert_allclose(betas["beta_stderr"][:2], 0.1 / np.sqrt(len(moves)), rtol=0.3)
    assert betas["variance_share"].sum() == pytest.approx(read(tmp_path / "r.csv")["r2"].item())


@pytest.mark.parametrize(
    ("times", "every", "rows_a_year"),
    [
        (sessions("2025-01-06", "2025-01-10"), "5min", 78 * 252),
        (pd.date_range("2025-01-06", "2025-01-14", freq="30min", tz="UTC"), "30min", 48 * 365),
        (pd.bdate_range("2024-01-02", "2024-12-31", tz="UTC"), "1d", 252),
    ],
)
def test_volatilities_are_annualised_by_the_markets_own_year(tmp_path, times, every, rows_a_year):
    prices = panel(times, volatility=0.2 / np.sqrt(rows_a_year))
    ts.replay(prices, "Y", every=every, period="year", risk=tmp_path / "r.parquet")
    risk = read(tmp_path / "r.parquet")
    assert list(risk) == RISK
    assert risk["volatility"].item() == pytest.approx(0.2 * np.sqrt(1.5**2 + 0.5**2 + 0.1**2), rel=0.12)
    assert risk["specific_vol"].item() == pytest.approx(0.02, rel=0.12)


@pytest.mark.parametrize("ending", [".csv", ".parquet", ".jsonl"])
def test_switching_the_detail_over_a_state_loses_nothing(tmp_path, ending):
    def run(rows, folder, detail):
        out, risk = (tmp_path / f"{folder}-{name}{ending}" for name in ("out", "risk"))
        ts.replay(
            PRICES[:rows], "Y", period="day", state=tmp_path / folder, out=out, risk=risk, detail=detail
        )
        return read(out), read(risk)

    whole, whole_risk = run(None, "whole", True)
    assert list(run(120, "parts", False)[0]) == NINE
    assert list(run(280, "parts", True)[0]) == NINE + DETAIL
    parts, risk = run(None, "parts", False)
    pd.testing.assert_frame_equal(parts[NINE], whole[NINE])
    assert parts.loc[:3, DETAIL].isna().all(axis=None)
    pd.testing.assert_frame_equal(parts[4:], whole[4:], check_dtype=False)
    pd.testing.assert_frame_equal(risk, whole_risk)


def test_no_table_is_written_over_another(tmp_path):
    with pytest.raises(ts.InputError, match="will not write over"):
        ts.replay(PRICES, "Y", out=tmp_path / "b.csv", risk=tmp_path / "b.csv")


def test_a_cluster_gives_the_same_detail_and_risk(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {
        "processes": False,
        "dashboard_address": "127.0.0.1:0",
        "set_as_default": False,
        "host": "127.0.0.1",
    }
    alone = ts.replay(PRICES, "Y,C", detail=True, risk=tmp_path / "alone.csv")
    with distributed.Client(n_workers=2, threads_per_worker=1, protocol="tcp", **options) as client:
        spread = ts.replay(PRICES, "Y,C", detail=True, risk=tmp_path / "spread.csv", cluster=client)
    pd.testing.assert_frame_equal(spread, alone)
    pd.testing.assert_frame_equal(read(tmp_path / "spread.csv"), read(tmp_path / "alone.csv"))
