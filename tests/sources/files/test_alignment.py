import numpy as np
import pandas as pd
import pytest
from trades import trades

import ted_stream as ts
from ted_stream.sources.files import open_ticks
from ted_stream.sources.files.alignment import out_of_step

ZONE = "America/New_York"


def prices(step="5min", days=10, market=0.7):
    """Y has a beta of 1.5 on MKT, and the others share a `market` part with it."""
    opens = pd.bdate_range("2024-01-08 09:30", periods=days, normalize=False)
    times = np.concatenate([pd.date_range(each, each + pd.Timedelta("6.5h"), freq=step) for each in opens])
    moves = np.random.default_rng(0).normal(0, 1e-3, (len(times), 5))
    moves[:, 1:4] += market * moves[:, :1]
    moves[:, 4] += 1.5 * moves[:, 0]
    index = pd.DatetimeIndex(times, name="time")
    return pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), index, ["MKT", "F1", "F2", "F3", "Y"])


def write(table, folder, shifts):
    for name, closes in table.items():
        bars = pd.DataFrame(dict.fromkeys(("open", "high", "low", "close"), closes))
        bars.shift(freq=pd.Timedelta(shifts.get(name, "0s"))).to_csv(folder / f"{name}.csv")
    return folder


def said(folder, **options):
    try:
        table = ts.replay(folder, "Y", period="month", **{"tz": ZONE} | options)
    except ts.InputError as error:
        return str(error), np.nan
    notes = [note for note in table.attrs["notes"] if "out of step" in note]
    return " ".join(notes), table.set_index("factor").debiased["MKT"]


@pytest.mark.parametrize("market", [0.7, 0.0])
def test_a_file_stamped_at_the_end_is_named_with_the_flag_that_mends_it(tmp_path, market):
    folder = write(prices(market=market), tmp_path, {"Y": "5min"})
    text = said(folder)[0]
    assert text.startswith("Y is out of step with") and "MKT" in text and "5min later" in text
    assert "--bar-stamp 'Y.csv=end'" in text
    text, beta = said(folder, bar_stamp="Y.csv=end")
    assert not text and beta == pytest.approx(1.5, abs=0.15)


@pytest.mark.parametrize(
    ("shifts", "words"),
    [
        ({"Y": "5h"}, ["Y is out", "5h later", "5h east", "--tz 'Y.csv=ZONE'"]),
        (
            {"Y": "14h"},
            ["Y is out", "14h later", "--tz 'Y.csv=ZONE'"],
        ),  # no row is shared, so nothing is estimated
        ({"F1": "-1h", "F2": "-1h"}, ["F1, F2 are out", "1h earlier", "1h west"]),
        ({"Y": "5h5min"}, ["5h5min later", "--bar-stamp 'Y.csv=end'", "5h east"]),
    ],
    ids=str,
)
def test_another_zone_is_named(tmp_path, shifts, words):
    text = said(write(prices(), tmp_path, shifts))[0]
    assert [each for each in words if each not in text] == []


def test_bars_on_the_hour_and_the_half_hour_are_named(tmp_path):
    table = prices("30min", 40)
    for name, minute in (("MKT", 0), ("Y", 30)):
        write(table.loc[table.index.minute == minute, [name]], tmp_path, {})
    assert "end 30min out of step" in said(tmp_path, every="1h")[0]


@pytest.mark.parametrize("data", [prices(market=0.0).tz_localize(ZONE), trades({"A": 1, "B": 200, "Y": 120})])
def test_unrelated_or_merely_stale_symbols_are_in_step(data):
    with open_ticks(data) as source:
        assert out_of_step(source, source.symbols, ["Y"]) == []
