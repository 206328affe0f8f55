"""Tables of returns."""

import numpy as np
import pandas as pd
import pytest
from known_market import DAYS, assert_reads_as, market
from price_files import read, write

import ted_stream as ts
from ted_stream.pipeline.replay import open_prices, sampled_periods
from ted_stream.sources.files import ReadOptions

SIMPLE = DAYS.pct_change().dropna()
MONTHS = market(pd.date_range("1967-12-31", periods=49, freq="ME"), 0.04)


def long(table, name):
    return table.rename_axis(columns="symbol").stack().rename(name).reset_index()


TABLES = {
    "simple": (SIMPLE, {}),
    "percent": (100 * SIMPLE, {}),
    "newest first": (100 * SIMPLE[::-1], {}),
    "log": (np.log1p(SIMPLE), {"returns": "log"}),
    "log by its name": (long(np.log1p(SIMPLE), "log_return"), {}),
    "long": (long(SIMPLE, "RET"), {}),
    "long under a vague name": (long(100 * SIMPLE, "value"), {}),
    "percent signs": (SIMPLE.map("{:.10%}".format), {}),
    "beside a column of prices": (SIMPLE.reindex(DAYS.index).assign(TGT=DAYS.TGT), {}),
    "prices, whatever the flag": (DAYS, {"returns": "percent"}),
}


@pytest.mark.parametrize("name", TABLES)
def test_returns_give_the_prices_increments(name):
    table, options = TABLES[name]
    assert_reads_as(table, DAYS, **options)


def test_one_index_runs_through_overlapping_files_of_any_length(tmp_path):
    for number, rows in enumerate([slice(30, None), slice(3, 35), slice(0, 3)]):
        long(SIMPLE[rows], "ret").to_csv(tmp_path / f"{number}.csv", index=False)
    assert_reads_as(tmp_path, DAYS)


def french(returns, form):
    table = (100 * returns).assign(RF=0.4).rename_axis(None)
    first, second = (each.to_csv(date_format=form, float_format="%12.8f") for each in (table, 2 * table))
    years = "".join(f"  {year}, 12.1, -3.5, 4.2\n" for year in (1968, 1969))
    title = (
        "This file was created using the 202401 CRSP database.\nThe T-bill return is from Ibbotson, Inc.\n"
    )
    parts = (
        title,
        first,
        f" Equal Weighted\n{second}",
        f" Annual Factors: January-December \n,Mkt-RF,SMB,RF\n{years}",
    )
    return "\n".join([*parts, "Copyright 2024 Somebody\n"]).replace("\n", "\r\n")


@pytest.mark.parametrize(("panel", "form", "every"), [(DAYS, "%Y%m%d", "1d"), (MONTHS, "%Y%m", "month")])
def test_ken_frenchs_files_beside_a_funds_prices(tmp_path, panel, form, every):
    factors = panel[["AAA", "BBB"]].set_axis(["Mkt-RF", "SMB"], axis=1)
    write(tmp_path, "F-F_Research_Data_Factors.CSV", french(factors.pct_change().dropna(), form))
    panel[["TGT"]].to_csv(tmp_path / "fund.csv")
    table = ts.replay(tmp_path, "TGT", every=every, period=len(panel) - 1)
    assert dict(zip(table.factor, table.beta, strict=True)) == pytest.approx(
        {"Mkt-RF": 0.8, "SMB": -0.5, "RF": 0}, abs=0.05
    )
    assert table.attrs["counts"]["increments"] == len(panel) - 1


def test_a_code_for_a_missing_return_is_a_hole():
    table = 100 * SIMPLE
    table.iloc[:10, 1] = -99.99
    found = read(table)
    assert (found.count("missing return"), min(found.prices) > 50) == (10, True)


def test_the_unit_is_asked_for_where_the_size_does_not_tell():
    quiet = np.exp(np.log(DAYS) / 8)
    table = 100 * quiet.pct_change().dropna()
    with pytest.raises(ts.InputError, match="--returns"):
        read(table)
    assert_reads_as(table, quiet, returns="percent")


def test_two_units_are_not_read_as_one(tmp_path):
    with pytest.raises(ts.InputError, match="'TGT' seem to be decimals"):
        read((100 * SIMPLE).assign(TGT=SIMPLE.TGT))
    SIMPLE[["TGT"]].to_csv(tmp_path / "fund.csv")
    (100 * SIMPLE[["AAA", "BBB"]]).to_csv(tmp_path / "factors.csv")
    assert_reads_as(tmp_path, DAYS)
    with pytest.raises(ts.InputError, match=r"fund\.csv seems to hold decimals"):
        read(tmp_path, returns="percent")


def test_two_series_of_returns_under_one_symbol_are_refused():
    rows = pd.concat(
        [long(SIMPLE, "ret").assign(weights="value"), long(2 * SIMPLE, "ret").assign(weights="equal")]
    )
    with pytest.raises(ts.InputError, match="'weights'"):
        read(rows)


@pytest.mark.parametrize("calendar", [None, "XNYS"])
def test_the_papers_overnight_row_is_no_increment(calendar):
    times = pd.DatetimeIndex(
        np.concatenate(
            [pd.date_range(f"2024-03-{day} 09:30", periods=79, freq="5min") for day in (11, 12, 13)]
        )
    )
    moves = np.random.default_rng(0).normal(0, 1e-3, (len(times), 2))
    table = pd.DataFrame(moves, times.rename("datetime"), ["ff__mkt", "jkp__size"])
    choices = {"targets": "jkp__size", "period": "week", "calendar": calendar}
    with open_prices(table, ReadOptions(), choices) as opened:
        [period] = sampled_periods(*opened)
    by_day = table[times.time != times[0].time()].tz_localize("America/New_York")
    assert period.X.index.tolist() == by_day.index.tolist()
    assert np.allclose(period.X.ff__mkt, np.log1p(by_day.ff__mkt))


@pytest.mark.parametrize("start", [0, 30, 40])
def test_a_state_carries_on_with_a_later_table_of_returns(tmp_path, start):
    options = {"every": "1d", "period": "year", "window": 8}
    ts.replay(SIMPLE[:40], "TGT", state=tmp_path, **options)
    carried, whole = (
        ts.replay(SIMPLE[start:], "TGT", state=tmp_path, **options),
        ts.replay(SIMPLE, "TGT", **options),
    )
    assert carried.debiased.tolist() == pytest.approx(whole.debiased.tolist(), abs=1e-9)


def test_ken_frenchs_files_aligned_with_spaces(tmp_path):
    factors = MONTHS[["AAA", "BBB"]].set_axis(["Mkt-RF", "SMB"], axis=1)
    content = french(factors.pct_change().dropna(), "%Y%m")
    found = read(write(tmp_path, "F-F.txt", content.replace(",", "  ")))
    assert found.ticks == read(write(tmp_path, "F-F.csv", content)).ticks


def test_what_is_neither_prices_nor_returns_is_refused_with_its_cause():
    for table, cause in ((1 + SIMPLE, "gross returns"), (1e4 * SIMPLE, "too large for returns")):
        with pytest.raises(ts.InputError, match=cause):
            read(table)
    with pytest.raises(ts.InputError, match="prices are zero or negative"):
        ts.replay(DAYS.assign(TGT=DAYS.TGT - 1000), "TGT", every="1d", period="year")
