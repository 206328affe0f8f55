import subprocess
import sys
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

from ted_stream.cli import main
from ted_stream.sources.files import ReadOptions, open_ticks
from ted_stream.sources.files.survey import survey


def two_days():
    """Five-minute bars with a night between them; THIN misses every other bar."""
    days = [pd.date_range(f"2024-03-0{day} 09:35", periods=61, freq="5min") for day in (4, 5)]
    frame = pd.DataFrame(10.0, days[0].append(days[1]).rename("time"), ["A", "B", "C", "THIN"])
    frame.loc[frame.index.minute % 10 == 0, "THIN"] = np.nan
    return frame


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as ending:
        main(["inspect", *map(str, arguments)])
    return ending.value.code, *capsys.readouterr()


def test_shows_columns_zone_symbols_span_gaps_staleness_and_an_interval(tmp_path, capsys):
    two_days().to_csv(tmp_path / "p.csv")
    code, out, _ = run(capsys, tmp_path / "p.csv", "--tz", "Asia/Tokyo")
    assert code == 0
    words = " ".join(out.split())
    for expected in (
        "CSV, wide, prices time: time; symbols: one a column",
        "A 122 2024-03-04 09:35:00 2024-03-05 14:35:00 10 0%",
        "THIN 62 2024-03-04 09:35:00 2024-03-05 14:35:00 10 50%",
        "Zone: Asia/Tokyo",
        "Gaps: 1 longer than 25min, the longest: 2024-03-04 14:35:00 to 2024-03-05 09:35:00 (19h)",
        "--every 5min",
    ):
        assert expected in words


@pytest.mark.parametrize(("seconds", "every"), [(0.05, 1), (2, 30), (80, 300)])
def test_the_interval_follows_the_pace_of_ticks(seconds, every):
    random = np.random.default_rng(3)
    time = 1709285400 + np.cumsum(random.exponential(seconds / 4, 20_000))
    frame = pd.DataFrame({"time": time, "symbol": random.choice(list("ABCD"), len(time)), "price": 5.0})
    with open_ticks(frame) as source:
        assert survey(source).every == every * 10**9


def test_bad_input_exits_with_2(tmp_path, capsys):
    code, out, err = run(capsys, tmp_path / "absent.csv")
    assert (code, out) == (2, "")
    assert "absent.csv: no such file" in err


def test_every_option_has_a_flag(capsys):
    _, out, _ = run(capsys, "--help")
    missing = [each.name for each in fields(ReadOptions) if "--" + each.name.replace("_", "-") not in out]
    assert missing == ["default_tz"]


def test_the_flags_import_nothing_heavy():
    code = "import sys, ted_stream.cli.commands.inspect; print({'numpy', 'pandas', 'pyarrow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
