import pandas as pd
import pytest
from pipeline_support import panel, sessions

import ted_stream as ts

PRICES = panel(sessions("2024-01-08", "2024-01-10"))


def replay(prices=PRICES, **options):
    return ts.replay(prices, "Y", **{"period": "day"} | options)


def test_a_file_for_each_period_holds_each_row_once_over_several_runs(tmp_path):
    folder = tmp_path / "betas"
    for stop in (110, 120, None):
        replay(PRICES[:stop], out=folder / "{period}.parquet", state=tmp_path / "state")
        assert pd.read_parquet(folder)["complete"].all() == (stop is None)
    names = sorted(path.name for path in folder.iterdir())
    assert names == ["2024-01-08.parquet", "2024-01-09.parquet", "2024-01-10.parquet"]
    pd.testing.assert_frame_equal(pd.read_parquet(folder), replay())


def test_shorter_periods_are_named_in_utc(tmp_path):
    replay(PRICES[:79], period="12h", risk=tmp_path / "risk_{period}.csv")
    names = sorted(path.name for path in tmp_path.iterdir())
    assert names == ["risk_2024-01-08T050000Z.csv", "risk_2024-01-08T170000Z.csv"]


def test_a_period_is_not_written_over_an_input(tmp_path):
    PRICES.to_parquet(source := tmp_path / "2024-01-08.parquet")
    with pytest.raises(ts.InputError, match="will not write over"):
        replay(source, out=tmp_path / "{period}.parquet")
    assert len(pd.read_parquet(source)) == len(PRICES)


@pytest.mark.parametrize(
    ("flag", "name", "cause"),
    [
        ("series", "{period}.csv", "only --out and --risk"),
        ("out", "{period}/b.csv", "not the folder's"),
        ("out", "{period}", "cannot tell the format"),
        ("out", "no/such/{period}.csv", "cannot write"),
    ],
)
def test_a_name_that_cannot_work_is_refused(tmp_path, flag, name, cause):
    with pytest.raises(ts.InputError, match=cause):
        replay(**{flag: tmp_path / name})


def test_held_only_leaves_out_the_zeros_and_nothing_else(tmp_path):
    every = replay(detail=True)
    held = replay(detail=True, held_only=True, out=tmp_path / "held.parquet")
    assert 6 <= len(held) < len(every)
    pd.testing.assert_frame_equal(held, every[every["beta"] != 0].reset_index(drop=True))
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "held.parquet"), held)
