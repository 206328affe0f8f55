import json
import math

import numpy as np
import pandas as pd
import pytest
from pipeline_support import NEW_YORK, Recorder, panel, sessions, split, ticks_of

import ted_stream as ts
from benchmarks.panels import BANK_MEMBERS
from ted_stream.pipeline.events import PeriodReport
from ted_stream.pipeline.replay import open_prices, sampled_periods
from ted_stream.pipeline.runner import Runner
from ted_stream.pipeline.settings import Settings
from ted_stream.sources.files import ReadOptions


@pytest.fixture(scope="module")
def prices():
    return panel(sessions("2024-01-08", "2024-01-23"))


def test_the_table(prices):
    before = prices.copy()
    betas = ts.replay(prices, ["Y"], exclude="D", period="week")
    assert " ".join(betas) == "period_start period_end target factor beta debiased stderr increments complete"
    assert betas["complete"].tolist() == [True] * 6 + [False] * 3
    assert betas["period_start"].iloc[3].isoformat() == "2024-01-15T00:00:00-05:00"
    np.testing.assert_allclose(betas["beta"], [1.5, -0.5, 0] * 3, atol=0.05)
    assert betas.attrs["counts"]["increments"] == 12 * 78
    pd.testing.assert_frame_equal(prices, before)


@pytest.mark.parametrize("method", ["pooled", "paper"])
def test_a_replay_equals_a_fit_of_the_same_increments(method):
    prices = panel(pd.date_range("2024-01-08", periods=401, freq="1min", tz="UTC"))
    increments = np.log(prices).diff().dropna()
    betas = ts.replay(prices, "Y", every="1min", period=400, method=method)
    fitted = ts.fit(increments[list("ABCD")], increments["Y"], method)
    np.testing.assert_allclose(betas["debiased"], fitted.debiased, atol=1e-9)


def test_later_prices_never_change_an_earlier_period(prices):
    whole, start = (ts.replay(each, "Y", period="day") for each in (prices, prices.loc[:"2024-01-11"]))
    pd.testing.assert_frame_equal(whole.iloc[: len(start)], start, check_exact=True)


def test_events_do_not_depend_on_batches_or_on_the_clock_moving_between_them(prices):
    prices = prices.iloc[:400].copy()
    prices.iloc[100:120, 0] = np.nan
    ticks, stories = ticks_of(prices), []
    for cuts in ([], np.arange(7, len(ticks), 7)):
        recorder = Recorder()
        settings = Settings.parse(list("ABCDY"), targets="Y", period="day", zone=NEW_YORK)
        with Runner(settings, {"recorder": recorder}) as run:
            for batch in split(ticks, cuts):
                for samples in run.sampler.advance(int(batch.time[0]) - 1):
                    run.estimate(samples)
                run.push(batch)
            run.finish()
        stories.append([(type(e), e.beta.tobytes()) if hasattr(e, "beta") else e for e in recorder.events])
    assert stories[0] == stories[1]
    assert len({type(event) for event in recorder.events}) == 4


def test_with_a_calendar_a_period_ends_at_the_close_not_at_midnight(prices):
    recorder = Recorder()
    with Runner(
        Settings.parse(list("ABCDY"), targets="Y", period="day", calendar="XNYS"), {"r": recorder}
    ) as run:
        run.push(ticks_of(prices.iloc[:79]))
        run.estimate(*run.sampler.advance(prices.index[78].value))
    assert isinstance(recorder.events[-1], PeriodReport) and recorder.events[-1].complete


@pytest.mark.parametrize("symbol", ["A", "Y"])
def test_an_unadjusted_split_does_not_move_a_beta(prices, symbol):
    unadjusted = prices.copy()
    unadjusted.loc["2024-01-10":, symbol] /= 4
    unadjusted.loc["2024-01-16 12:00":, symbol] /= 2
    clean, got = (ts.replay(each, "Y")["beta"] for each in (prices, unadjusted))
    np.testing.assert_allclose(got, clean, atol=0.005)


def test_formats_agree_and_what_is_not_ready_is_empty(prices, tmp_path):
    prices = prices.rename(columns={"A": "=1+1", "B": 'a,"b"'})
    prices.loc[:"2024-01-14", "D"] = np.nan
    for ending in ("csv", "parquet", "jsonl"):
        betas = ts.replay(prices, "Y", period="week", out=tmp_path / f"b.{ending}")
    assert betas["beta"].isna().sum() == 1
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "b.parquet"), betas)
    text = pd.read_csv(tmp_path / "b.csv")
    pd.testing.assert_frame_equal(text.iloc[:, 4:], betas.iloc[:, 4:], rtol=1e-12)
    assert set(text["factor"]) == {"'=1+1", 'a,"b"', "C", "D"}
    records = [json.loads(line) for line in (tmp_path / "b.jsonl").read_text().splitlines()]
    assert [each["beta"] for each in records] == [None if math.isnan(b) else b for b in betas["beta"]]
    assert records[0]["period_end"] == text["period_end"][0] == "2024-01-15T00:00:00-05:00"


def test_a_failed_run_leaves_the_old_output(prices, tmp_path):
    (tmp_path / "b.csv").write_text("old")
    with pytest.raises(ts.InputError, match=r"gave 2 increments.*a window needs 94"):
        ts.replay(prices.iloc[:3], "Y", out=tmp_path / "b.csv")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("b.csv", "old")]


@pytest.mark.parametrize("link", [None, "symlink_to", "hardlink_to"])
def test_an_input_is_never_written_over(prices, tmp_path, link):
    prices.to_csv(source := tmp_path / "prices.csv")
    out, before = tmp_path / "link.csv" if link else source, source.read_bytes()
    if link:
        getattr(out, link)(source)
    with pytest.raises(ts.InputError, match="will not write over"):
        ts.replay(tmp_path / "prices.csv", "Y", out=out)
    assert source.read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"targets": "Yy"}, "did you mean 'Y'"),
        ({"targets": []}, "at least one target"),
        ({"factors": ["A", "Y"]}, "both a target and a factor"),
        ({"exclude": "A,B,C,D"}, "no symbol is left"),
        ({"every": "1min"}, "finer than the prices"),
        ({"calendar": "XTKS"}, "outside the calendar's hours"),
        ({"period": 10, "window": 20}, "a window needs 20"),
        ({"out": "betas.xlsx"}, "cannot tell the format"),
        ({"out": "no/such/folder.csv"}, "there is no folder"),
        ({"treshold": "soft"}, "did you mean 'threshold'"),
    ],
)
def test_bad_input_is_named(prices, arguments, message):
    with pytest.raises(ts.InputError, match=message):
        ts.replay(prices, **{"targets": "Y", **arguments})


def test_india_panel(market_data):
    betas = ts.replay(market_data / "panels/india_2024.parquet", "NIFTYBANK", exclude="NIFTY50")
    assert betas["complete"].all() and betas["period_start"].nunique() == 3
    for _, month in betas.groupby("period_start"):
        assert set(month["factor"][month["beta"] != 0]) == set(BANK_MEMBERS)
        leaders = month.nlargest(2, "beta")
        assert (
            set(leaders["factor"]) == {"HDFCBANK", "ICICIBANK"} and leaders["beta"].between(0.19, 0.32).all()
        )


@pytest.mark.parametrize("method", ["pooled", "paper"])
def test_ticks_recorded_live(market_data, method):
    files = sorted((market_data / "native/nse_live_ticks").glob("*05-31*"))
    betas = ts.replay(files, "Nifty_Bank", every="30s", period="day", tz="Asia/Kolkata", method=method)
    known = {"HDFCBANK": 0.27, "ICICIBANK": 0.26, "SBIN": 0.15, "KOTAKBANK": 0.13, "AXISBANK": 0.13}
    assert dict(zip(betas["factor"], betas["beta"], strict=True)) == pytest.approx(known, abs=0.06)


def test_currency_triangle(market_data):
    betas = ts.replay(market_data / "native/histdata", "AUDNZD").set_index("factor")["beta"]
    assert betas.to_dict() == pytest.approx({"AUDUSD": 1, "NZDUSD": -1}, abs=0.1)


def test_vendor_bars_on_a_calendar_give_the_panel(market_data):
    def increments(data):
        choices = {"targets": "XLK", "factors": "SPY", "calendar": "XNYS"}
        with open_prices(data, ReadOptions(), choices) as opened:
            return pd.concat(period.X.join(period.Y) for period in sampled_periods(*opened))

    known = increments(market_data / "panels/us_2025.parquet")
    bars = increments(market_data / "native/ibkr_alpaca_bars").loc[: known.index[-1]]
    assert len(known) > 10_600
    pd.testing.assert_frame_equal(bars, known, rtol=0, atol=1e-6)
