"""Stamps, zones and bars."""

import numpy as np
import pandas as pd
import pytest
from price_files import read, utc, write

from ted_stream.errors import InputError
from ted_stream.sources.files.formats import text

NEW_YORK = "America/New_York"


def times(tmp_path, stamps, header="time", name="A.csv", **options):
    rows = "".join(f"{stamp};{price}.5\n" for price, stamp in enumerate(stamps, 100))
    return [tick[0] for tick in read(write(tmp_path, name, f"{header};price\n{rows}"), **options).ticks]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y/%m/%d %H:%M:%S,%f",
        "%Y.%m.%d %H:%M",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %H:%M",
        "%d.%m.%Y %H:%M:%S.%f",
        "%d-%b-%Y %H:%M",
        "%d%b%Y:%H:%M:%S",
        "%a, %d %B %Y %H:%M:%S GMT",
        "%b %d, %Y",
        "%Y%m%d",
        "%Y%m%d%H%M",
        "%Y%m%d%H%M%S",
        "%Y%m%d %H%M%S%f",
        "%Y%m%d;%H%M%S",
        "%Y-%m-%d;%H:%M:%S.%f",
        "%d/%m/%Y;%I:%M %p",
    ],
)
def test_text_stamps_agree_with_strptime(tmp_path, form):
    micros = np.sort(np.random.default_rng(1).integers(1_600_000_000e6, 1_750_000_000e6, 300))
    stamps = pd.to_datetime(micros, unit="us").strftime(form)
    known = pd.to_datetime(stamps, format=form) + pd.Timedelta(
        days=int("%M" not in form)
    )  # a date counts at its end
    expected = known.as_unit("ns").asi8.tolist()
    assert times(tmp_path, stamps, "date;time" if ";" in form else "time") == expected


@pytest.mark.parametrize(
    ("stamp", "options"),
    [
        ("1709303400.125", {}),
        ("1709303400125", {}),
        ("1709303400125000", {}),
        ("1709303400125000000", {}),
        ("1.709303400125e+12", {}),
        ("2024-03-01T14:30:00.125Z", {"tz": "Asia/Tokyo"}),
        ("2024-03-01 09:30:00.125-05:00", {}),
        ("01.03.2024 15:30:00.125 GMT+0100", {}),
        ("2024-03-01 9:30:00.125 EST", {}),
        ("20240301 09:30:00.125 US/Eastern", {}),
        ("2024-03-01 09:30:00.125", {"tz": "america/new_york", "default_tz": "Asia/Tokyo"}),
        ("2024-03-01 09:30:00.125", {"default_tz": NEW_YORK}),
        ("2024-03-01 16:30:00.125", {"tz": "UTC+2"}),
        ("14:30:00.125", {"date": "2024-03-01"}),
        ("52200125", {"date": "2024-03-01", "time_unit": "ms"}),
        ("52200125000000", {"date": "2024-03-01", "time_unit": "ns"}),
        ("45352.6041681134", {"time_unit": "excel"}),
        ("24|03|01 14h30m00.125", {"time_format": "%y|%m|%d %Hh%Mm%S.%f", "delimiter": ";"}),
    ],
)
def test_one_instant_in_many_forms(tmp_path, stamp, options):
    assert times(tmp_path, [stamp], **options) == [utc("2024-03-01 14:30:00.125")]


def test_units_may_change_within_a_file(tmp_path):
    assert times(tmp_path, ["1735689599999", "1735689600000001"]) == [
        1735689599999000000,
        1735689600000001000,
    ]


@pytest.mark.parametrize(
    ("stamp", "message"),
    [
        ("01/02/2024 09:30", "--day-first or --month-first"),
        ("24/03/01 09:30", "the year could come first"),
        ("45352.6", "--time-unit"),
        ("09:30:00", "--date"),
        ("1.70929E+12", "lost their last digits"),
        ("2024-03-01 09:30 IST", "--time-format"),
    ],
)
def test_an_unclear_stamp_is_refused_with_its_flag(tmp_path, stamp, message):
    with pytest.raises(InputError, match=message):
        times(tmp_path, [stamp] * 2)


def test_the_order_of_day_and_month_comes_from_a_flag_a_later_row_or_another_file(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 1000)
    assert times(tmp_path, ["01/02/2024 10:00"], day_first=False) == [utc("2024-01-02 10:00")]
    assert times(tmp_path, ["01/02/2024 10:00"] * 500 + ["13/02/2024 10:00"])[0] == utc("2024-02-01 10:00")
    write(tmp_path, "A.csv", "date,price\n01/02/2024 10:00,5\n")
    write(tmp_path, "B.csv", "date,price\n13/02/2024 10:00,5\n")
    assert read(tmp_path).ticks[0] == (utc("2024-02-01 10:00"), "A", 5)
    write(tmp_path, "C.csv", "date,price\n02/13/2024 10:00,5\n")
    with pytest.raises(InputError, match="--day-first"):
        read(tmp_path)


@pytest.mark.parametrize("block", [text.BLOCK, 100])
@pytest.mark.parametrize("zone", [NEW_YORK, "Europe/Dublin", "Australia/Lord_Howe", "Asia/Kathmandu"])
def test_wall_clocks_are_followed_through_their_changes(tmp_path, monkeypatch, zone, block):
    monkeypatch.setattr(text, "BLOCK", block)
    starts = ["03-10 05:00", "03-30 23:00", "04-06 13:00", "10-05 14:00", "10-26 23:00", "11-03 04:00"]
    spans = [pd.date_range(f"2024-{start}", periods=24, freq="10min", tz="UTC") for start in starts]
    instants = spans[0].append(spans[1:])
    walls = instants.tz_convert(zone).strftime("%Y-%m-%d %H:%M")
    assert times(tmp_path, walls, tz=zone) == instants.as_unit("ns").asi8.tolist()


def test_a_repeated_or_skipped_hour_needs_the_flag(tmp_path):
    walls = ["2024-11-03 00:30", "2024-11-03 01:30", "2024-11-03 02:30"]
    with pytest.raises(InputError, match=r"line 3: '2024-11-03 01:30:00' occurs twice.*--ambiguous"):
        times(tmp_path, walls, tz=NEW_YORK)
    assert times(tmp_path, walls, tz=NEW_YORK, ambiguous="earlier")[1] == utc("2024-11-03 05:30")
    assert times(tmp_path, walls, tz=NEW_YORK, ambiguous="later")[1] == utc("2024-11-03 06:30")
    assert len(times(tmp_path, walls, tz=NEW_YORK, ambiguous="drop")) == 2
    with pytest.raises(InputError, match="occurs twice"):
        times(tmp_path, ["2024-11-03 02:30", "2024-11-03 01:50", "2024-11-03 01:10"], tz=NEW_YORK)
    with pytest.raises(InputError, match=r"does not exist.*--tz"):
        times(tmp_path, ["2024-03-10 02:30"], tz=NEW_YORK)


def test_the_zone_assumed_is_told(tmp_path):
    found = read(write(tmp_path, "A.csv", "time,price\n2024-03-01 09:30,5\n"))
    assert (found.zone, "--tz" in found.notes) == ("UTC", True)
    found = read(write(tmp_path, "A.csv", "time,price\n1709303400,5\n"))
    assert (found.zone, found.notes) == (None, "")


BARS = "time,open,high,low,close\n" + "".join(
    f"2024-03-01 {clock},1,9,1,{close}\n"
    for close, clock in enumerate(["09:30", "09:35", "09:40", "10:00"], 2)
)


def test_a_bar_is_priced_at_its_end(tmp_path):
    path = write(tmp_path, "A.csv", BARS)
    assert read(path).ticks[::3] == [(utc("2024-03-01 09:35"), "A", 2), (utc("2024-03-01 10:05"), "A", 5)]
    assert read(path, bar_stamp="end").ticks[0][0] == utc("2024-03-01 09:30")
    assert read(path, bar_length="1min").ticks[0][0] == utc("2024-03-01 09:31")
    assert read(write(tmp_path, "A_1min.csv", BARS)).ticks[0][0] == utc("2024-03-01 09:31")


def test_a_lone_bar_takes_its_length_from_the_other_files(tmp_path):
    lone = write(tmp_path, "A.csv", "".join(BARS.splitlines(keepends=True)[:2]))
    with pytest.raises(InputError, match="--bar-length"):
        read(lone)
    assert read([lone, write(tmp_path, "B.csv", BARS)]).ticks[0] == (utc("2024-03-01 09:35"), "A", 2)


def test_a_daily_bar_ends_at_local_midnight_and_is_adjusted(tmp_path):
    content = "Date,Open,High,Low,Close,Adj Close\n2024-03-09,1,9,1,5,4\n2024-03-10,1,9,1,7,6\n"
    ticks = read(write(tmp_path, "A.csv", content), tz=NEW_YORK).ticks
    assert ticks == [(utc("2024-03-10 05:00"), "A", 4), (utc("2024-03-11 04:00"), "A", 6)]


def test_the_days_figures_beside_each_tick_are_no_bars(tmp_path):
    rows = "".join(f"2024-03-01 09:30:0{second},10{second},99,110,90,98\n" for second in range(3))
    found = read(write(tmp_path, "A.csv", "time,price,open,high,low,close\n" + rows))
    assert found.ticks[0] == (utc("2024-03-01 09:30"), "A", 100)


def test_a_dates_price_is_known_when_the_day_ends(tmp_path):
    frame = pd.DataFrame({"A": [5.0, 6.0]}, pd.to_datetime(["2024-03-09", "2024-03-10"]))
    frame.to_csv(tmp_path / "p.csv")
    expected = [(utc("2024-03-10 05:00"), "A", 5), (utc("2024-03-11 04:00"), "A", 6)]
    for data in (frame, frame.tz_localize(NEW_YORK), tmp_path / "p.csv"):
        assert read(data, tz=NEW_YORK).ticks == expected
    assert read(frame, bar_stamp="end").ticks[0][0] == utc("2024-03-09")
    assert times(tmp_path, ["2024-03-09 00:00", "2024-03-09 00:05"])[0] == utc("2024-03-09")
