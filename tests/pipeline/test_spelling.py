"""Other names that select a symbol."""

import pytest
from known_market import DAYS, fields

import ted_stream as ts

OPTIONS = {"every": "1d", "period": "year", "window": 8}


def save(folder, rows=None):
    folder.mkdir(exist_ok=True)
    for name in DAYS:
        DAYS[name].rename("Close")[:rows].to_csv(folder / f"{name.lower()}_us_d.csv")
    return folder


@pytest.mark.parametrize("name", ["TGT", "tgt", "tgt_us_d"])
def test_a_symbol_is_called_what_it_was_asked_by(tmp_path, name):
    table = ts.replay(save(tmp_path), name, factors="aaa_us_d,BBB", **OPTIONS)
    assert (set(table.target), table.factor.tolist()) == ({name}, ["aaa_us_d", "BBB"])


def test_a_state_keeps_its_names(tmp_path):
    prices, state = tmp_path / "prices", tmp_path / "state"
    ts.replay(save(prices, 40), "tgt_us_d", factors="aaa_us_d,bbb_us_d", state=state, **OPTIONS)
    table = ts.replay(save(prices), "TGT", state=state, **OPTIONS)
    assert (set(table.target), table.factor.tolist()) == ({"tgt_us_d"}, ["aaa_us_d", "bbb_us_d"])
    assert table.beta.tolist() == pytest.approx([0.8, -0.5], abs=0.05)


def test_a_column_that_is_passed_over_may_still_be_excluded():
    table = ts.replay(
        DAYS.assign(Vol=fields(DAYS.TGT).volume.to_numpy()), "TGT", exclude="Vol,BBB", **OPTIONS
    )
    assert table.factor.tolist() == ["AAA"]
