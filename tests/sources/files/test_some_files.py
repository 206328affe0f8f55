"""Flags that hold for some files only."""

import pytest
from price_files import read, utc, write

from ted_stream.errors import InputError

BARS = "time,open,high,low,close\n2024-03-01 09:30,5,9,4,6\n2024-03-01 09:35,6,9,4,7\n"


@pytest.fixture
def folder(tmp_path):
    for name in ("SPY.csv", "london/VOD.L.csv"):
        write(tmp_path, name, BARS)
    return tmp_path


def firsts(found):
    return {symbol: time for time, symbol, _ in reversed(found.ticks)}


@pytest.mark.parametrize("files", ["VOD*", "vod.l", "VOD.L.csv", "london", "london/*.csv", "./london/"])
def test_a_pattern_chooses_the_files(folder, files):
    found = read(folder, bar_stamp=f"{files}=end")
    assert firsts(found) == {"SPY": utc("2024-03-01 09:35"), "VOD.L": utc("2024-03-01 09:30")}


@pytest.mark.parametrize(
    "tz", [["VOD*=Europe/Paris", "America/New_York"], {"*": "America/New_York", "london": "Europe/Paris"}]
)
def test_the_other_files_and_the_periods_take_the_plain_zone(folder, tz):
    found = read(folder, tz=tz)
    assert firsts(found) == {"SPY": utc("2024-03-01 14:35"), "VOD.L": utc("2024-03-01 08:35")}
    assert found.zone == "America/New_York"


def test_a_pattern_that_fits_no_file_is_refused(folder):
    with pytest.raises(InputError, match=r"--bar-stamp QQQ\*=end matches no file"):
        read(folder, bar_stamp="QQQ*=end")
