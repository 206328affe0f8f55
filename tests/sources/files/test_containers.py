"""Formats, compression, paths, frames and the limits on them."""

import bz2
import gzip
import io
import lzma
import sys
import tempfile
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from price_files import CLEAN, TICKS, read, utc, write

from ted_stream.errors import InputError
from ted_stream.sources.files import ReadOptions, open_ticks
from ted_stream.sources.files.detect import symbols as names
from ted_stream.sources.files.formats import inputs
from ted_stream.sources.files.parse import spool


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def long_frame():
    return pd.read_csv(io.StringIO(CLEAN), keep_default_na=False, parse_dates=["time"])


def as_bytes(method, **options):
    buffer = io.BytesIO()
    getattr(long_frame(), method)(buffer, **options)
    return buffer.getvalue()


PACKERS = {
    "plain": bytes,
    "gzip": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "zip": lambda data: zipped({"a.csv": data, "__MACOSX/._a.csv": "junk", "README.txt": "about"}),
}
FORMATS = {
    "csv": CLEAN.encode,
    "parquet": lambda: as_bytes("to_parquet"),
    "feather": lambda: as_bytes("to_feather"),
    "jsonl": lambda: as_bytes("to_json", orient="records", lines=True, date_format="iso"),
}


@pytest.mark.parametrize("packer", PACKERS)
@pytest.mark.parametrize("form", FORMATS)
def test_content_and_not_the_ending_tells_the_format(tmp_path, form, packer):
    assert read(write(tmp_path, "download", PACKERS[packer](FORMATS[form]()))).ticks == TICKS


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_standard_input_leaves_nothing_behind(tmp_path, monkeypatch, form):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(FORMATS[form]()))))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(spool, "IN_MEMORY", 1)
    with open_ticks("-") as source:
        assert source.paths == ()
        assert [price for batch in source.batches() for price in batch.price] == [tick[2] for tick in TICKS]
    assert not list(tmp_path.iterdir())


def test_files_folders_and_globs_agree_in_any_order(tmp_path):
    folder = tmp_path / "prices [new]"
    paths = [
        write(folder, name, f"time,price\n2024-03-01 09:30,{price}\n")
        for price, name in enumerate(["B_2024-03-01.csv", "A.CSV", "deep/C.csv"], 1)
    ]
    write(folder, "notes.md", "hello")
    write(folder, "betas.csv", "period_start,period_end,target,factor,beta\n2024-03-01,2024-04-01,A,B,1\n")
    expected = [(utc("2024-03-01 09:30"), *tick) for tick in [("A", 2), ("B", 1), ("C", 3)]]
    for given in (paths, paths[::-1] + paths, folder, str(tmp_path / "pri*" / "**" / "*.[cC][sS][vV]")):
        assert read(given).ticks == expected
    assert "notes.md" in read(folder).notes
    with open_ticks(folder) as source:
        assert set(source.paths) == set(paths)


@pytest.mark.parametrize(
    ("name", "symbol"),
    [
        ("Nifty_Bank_2021-05-31_.csv", "Nifty_Bank"),
        ("BRK.B_5min.csv.gz", "BRK.B"),
        ("BTC-USD-trades-2024-03.csv", "BTC-USD"),
        ("1000PEPEUSDT-1h-2025-01.csv", "1000PEPEUSDT"),
        ("stock_12.csv", "stock_12"),
        ("tokyo/2002.csv", "2002"),
        ("600519.SS.csv", "600519.SS"),
        ("sz/200011.csv", "200011"),
        ("BAR.csv", "BAR"),
        ("3M.csv", "3M"),
        ("SPY/2024.csv", "SPY"),
        ("spy/2024/03/20240301.csv", "spy"),
        ("symbol=M%26M/date=2024-03-01/part-0.csv", "M&M"),
        ("prices_AAPL (1).csv", "AAPL"),
    ],
)
def test_the_symbol_is_found_in_the_path(tmp_path, name, symbol):
    assert read(write(tmp_path, name, "time,price\n2024-03-01 09:30,5\n")).symbols == (symbol,)


def test_two_instruments_are_not_merged_under_one_name(tmp_path):
    for month, price in (("202403", 5000), ("202406", 5060)):
        write(
            tmp_path,
            f"ES_{month}.csv",
            f"time,price\n2024-03-01 09:30,{price}\n2024-03-01 09:31,{price + 1}\n",
        )
    with pytest.raises(InputError, match="--symbol-pattern"):
        read(tmp_path)
    assert read(tmp_path, symbol_pattern=r"(\w+)\.csv").symbols == ("ES_202403", "ES_202406")


FRAMES = {
    "long": lambda frame: frame,
    "indexed": lambda frame: frame.set_index(["time", "symbol"]),
    "filtered": lambda frame: frame.set_axis([3, 5, 8, 13]),
    "categories": lambda frame: frame.astype(
        {"symbol": pd.CategoricalDtype(["NA", "M&M", "BRK.B", "UNSEEN"])}
    ),
    "objects": lambda frame: frame.astype(object),
    "text": lambda frame: frame.astype(str),
    "wide": lambda frame: frame.pivot(index="time", columns="symbol", values="price").rename_axis(None),
    "nullable": lambda frame: frame.pivot(index="time", columns="symbol", values="price").astype("Float64"),
    "zoned": lambda frame: frame.assign(time=frame.time.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
}


@pytest.mark.parametrize("shape", FRAMES)
def test_frames_are_read_and_left_as_they_were(shape):
    frame = FRAMES[shape](long_frame())
    before = frame.copy(deep=True)
    found = read(frame)
    assert (found.ticks, found.symbols) == (TICKS, ("BRK.B", "M&M", "NA"))
    assert found.zone == ("Asia/Tokyo" if shape == "zoned" else "UTC")
    pd.testing.assert_frame_equal(frame, before)


def test_a_yfinance_frame_and_its_parquet_file_are_bars(tmp_path):
    columns = pd.MultiIndex.from_product([["Close", "Open"], ["LOW", "OPEN"]])
    frame = pd.DataFrame(
        np.arange(1.0, 9).reshape(2, 4), pd.date_range("2024-03-01", periods=2, freq="h"), columns
    )
    frame.to_parquet(tmp_path / "y.parquet")
    first, second = utc("2024-03-01 01:00"), utc("2024-03-01 02:00")
    expected = [(first, "LOW", 1), (first, "OPEN", 2), (second, "LOW", 5), (second, "OPEN", 6)]
    assert read(frame).ticks == read(tmp_path / "y.parquet").ticks == expected


def test_a_symbol_may_first_appear_late_in_wide_json(tmp_path):
    lines = [f'{{"time": {1709285400 + second}, "AAA": {second + 1}}}' for second in range(3000)]
    found = read(write(tmp_path, "w.jsonl", "\n".join([*lines, '{"time": 1709289400, "BBB": "7.5"}'])))
    assert found.ticks[-1] == (1709289400 * 10**9, "BBB", 7.5)


def test_batches_follow_the_symbols_asked_for(tmp_path):
    shares = []
    with open_ticks(
        write(tmp_path, "p.csv", CLEAN), ReadOptions(), shares.append, only=["NA", "M&M"]
    ) as source:
        assert source.symbols == ("BRK.B", "M&M", "NA")
        for _ in range(2):
            [batch] = source.batches(["NA", "M&M"])
            assert (batch.symbol.tolist(), batch.price.tolist()) == ([0, 1, 0], [1234.5, 12.25, 1235])
        assert source.fraction == shares[-1] == 1
        with pytest.raises(InputError, match="did you mean 'M&M'"):
            source.batches(["MM"])
        with pytest.raises(InputError, match="left out"):
            source.batches(["BRK.B"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no rows"),
        (b"time,symbol,price\n", "no rows"),
        (b"just\nsome words\n", "no rows with a time and a price"),
        (b"time,symbol,note\n2024-03-01,A,x\n2024-03-02,A,y\n", "no rows with a time and a price"),
        (b"a,b\n1.5,2.5\n", "--time-column"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        (as_bytes("to_parquet")[:-20], "cut short"),
        (zipped({"a.csv": CLEAN})[:-20], "cut short"),
        (zipped({"[Content_Types].xml": "", "xl/workbook.xml": ""}), "save it as CSV"),
        (bytes(range(256)) * 4, "binary"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b'[{"time": 1709285400, "price": 1}]', "JSON Lines"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_price_file_is_named_as_such(tmp_path, content, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(write(tmp_path, "p.csv", content))
    assert "p.csv" in str(refusal.value)


def test_missing_inputs(tmp_path):
    for given, message in [
        (tmp_path / "x.csv", "no such file"),
        (tmp_path, "empty"),
        ([], "no price files"),
        (5, "int"),
    ]:
        with pytest.raises(InputError, match=message):
            read(given)


def test_limits(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="line of over 4 MiB"):
        read(write(tmp_path, "p.csv", CLEAN + "9" * (5 << 20)))
    with pytest.raises(InputError, match="100,000 columns"):
        read(write(tmp_path, "p.csv", "time" + ",a" * 100_002 + "\n"))
    monkeypatch.setattr(inputs, "EXPANSION_ALLOWANCE", 1000)
    bomb = (CLEAN + "2024-03-14 15:00:03,NA,1235.0\n" * 200_000).encode()
    for pack in (gzip.compress, PACKERS["zip"]):
        with pytest.raises(InputError, match="300 times"):
            read(write(tmp_path, "p.csv", pack(bomb)))
    monkeypatch.setattr(names, "MAX_SYMBOLS", 2)
    with pytest.raises(InputError, match="symbols to over 2"):
        read(write(tmp_path, "p.csv", CLEAN))
