import gzip

import pandas as pd
import pytest

from ted_stream import InputError
from ted_stream.market.durations import NEVER
from ted_stream.sources.holdings.source import HoldingsSource

KNOWN = ["AAPL", "MSFT", "NA", "7203", "TOTAL"]
HELD = {"AAPL": 1200.0, "MSFT": -50.5}


def read(data, wanted=(), zone="UTC"):
    source = HoldingsSource(data, wanted)
    return source.baskets(source.names, zone, KNOWN).by_name


def written(tmp_path, text, name="positions.csv"):
    (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return tmp_path / name


@pytest.mark.parametrize(
    "text",
    [
        "symbol,quantity\nAAPL,1200\nMSFT,-50.5",
        "\ufeffTicker ; Qty\r\n aapl ;1.200,0\r\n\r\nMSFT;\u221250,5\r\n",
        "Symbol\tShares\nAAPL\t1 200\nMSFT\t50.5-\n".encode("utf-16"),
        'Positions as of 2 June\n\nSymbol,Description,Qty (Quantity),Weight\nAAPL,"Apple, Inc","1,200",96%\n'
        "MSFT,Microsoft,(50.5),4%\nCash & Cash Investments,--,--,\nAccount Total,--,--,\nPrices may be late.\n",
        "symbol,side,quantity\nAAPL,Long,1000\nMSFT,Short,50.5\nAAPL,Long,200\nTotal,,1250.5\n",
        "name,symbol,quantity\npositions,AAPL,1200\nPOSITIONS,MSFT,-50.5\n",
        "Name,Symbol,Position\nApple,AAPL,1200\nMicrosoft,MSFT,-50.5\n",
        '{"symbol": "AAPL", "quantity": 1200}\n{"symbol": "MSFT", "quantity": -50.5}\n',
        gzip.compress(b"symbol,quantity\nAAPL,1200\nMSFT,-50.5\n", mtime=0),
    ],
)
def test_a_broker_s_export_is_one_basket_named_after_the_file(tmp_path, text):
    ((name, basket),) = read(written(tmp_path, text), {"positions"}).items()
    assert (name, basket.unit, basket.at(0)) == ("positions", "quantity", HELD)


def test_frames_dicts_and_parquet_agree(tmp_path):
    frame = pd.DataFrame({"name": "B", "symbol": ["AAPL", "NA", 7203], "weight": [0.125, 1.125, -1]})
    frame.astype({"symbol": str}).to_parquet(tmp_path / "b.parquet")
    text = written(tmp_path, "basket,symbol,Weight (%)\nB,AAPL,12.5\n,NA,112.5\n,7203,-100\n")
    weights = {"AAPL": 0.125, "NA": 1.125, "7203": -1}
    for data in (
        frame,
        frame.set_index("symbol"),
        frame.to_dict("list"),
        {"B": weights},
        tmp_path / "b.parquet",
        text,
    ):
        assert read(data)["B"].at(0) == weights


@pytest.mark.parametrize("day", ["2025-06-13", "13/06/2025", "6/13/2025", "20250613", "2025-06-13T04:00Z"])
def test_times_are_in_the_run_s_zone_unless_they_state_one(tmp_path, day):
    path = written(tmp_path, f"date,symbol,weight\n{day},MSFT,1\n,AAPL,1\n")
    holdings = read(path, zone="America/New_York")["positions"].holdings
    assert [each.since for each in holdings] == [NEVER, pd.Timestamp("2025-06-13 04:00Z").value]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (b"name,symbol,weight\n\xca\xed\xe8\xe3\xe0,AAPL,1\n", "line 2.*not UTF-8"),
        ("AAPL,100\n", "no header"),
        ("symbol,quantity\n", "no holdings"),
        ("symbol,quantity\nAAPL,\n", "line 2: a holding needs"),
        ("symbol,quantity\nAAPL,5\n,7\n", "line 3: a holding needs"),
        ("symbol,quantity\nAAPL,1o0\n", "line 2: '1o0' is not a number"),
        ("symbol,quantity\nAAPL,1,200\n", "line 2 has more cells"),
        ("symbol;quantity\nAAPL;1.200\nMSFT;50\n", "1.200 may be a fraction"),
        ("symbol,quantity,weight\nAAPL,5,\nMSFT,,1\n", "both weights and quantities"),
        ("date,symbol,weight\n01/02/2025,AAPL,1\n", "day or the month first"),
        ("date,symbol,weight\nsoon,AAPL,1\n", "cannot read the time 'soon'"),
        ("symbol,weight\nAPPL,1\n", "line 2: positions holds the unknown symbol 'APPL'; did you mean 'AAPL'"),
    ],
)
def test_faults_are_named(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(written(tmp_path, text))
