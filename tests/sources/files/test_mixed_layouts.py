"""One market, in random mixes of layouts, gives the same betas or a refusal, and never another number."""

import numpy as np
import pandas as pd
import pytest
from known_market import BETAS, DAY, MINUTE, fields, market, sampled

from ted_stream.errors import InputError

NAMES = [
    {"open": "Open", "high": "High", "low": "Low", "close": "Close", "volume": "Volume", "turnover": "Value"},
    {"open": "PX_OPEN", "high": "PX_HIGH", "low": "PX_LOW", "close": "PX_LAST", "volume": "PX_VOLUME"},
    {
        "open": "Avaus",
        "high": "Ylin",
        "low": "Alin",
        "close": "Päätös",
        "volume": "Määrä",
        "turnover": "Vaihto",
    },
    {"open": "เปิด", "high": "สูงสุด", "low": "ต่ำสุด", "close": "ปิด", "volume": "ปริมาณ"},
    {"close": "Price", "volume": "Size", "id": "trade_id", "change": "Change"},
    {"close": "Last", "bid": "Bid", "ask": "Ask", "turnover": "Value"},
    {"close": "Slotkoers", "turnover": "Omzet"},
    {"bid": "Bid", "ask": "Ask", "volume": "Bid Size"},
    {"change": "Return"},
]
ZONES = ["UTC", "America/New_York", "Europe/London", "Asia/Kolkata", "Asia/Tokyo", "Pacific/Auckland"]


def stamps(random, table, daily, bars):
    zone = random.choice(ZONES)
    if daily:
        time = (table.end + pd.Timedelta(hours=random.choice([0, 0, 9.5, 16]))).dt.tz_localize(zone)
    else:
        time = table["start" if bars else "trade"].dt.tz_localize("UTC").dt.tz_convert(zone)
    forms = [time.astype(str), time.astype("int64") // 10**6, time.dt.tz_convert("UTC").dt.strftime("%FT%TZ")]
    forms += [table.end.dt.strftime(form) for form in ("%F", "%Y%m%d", "%d-%b-%Y") if daily]
    return forms[random.integers(len(forms))]


def write_symbol(random, folder, closes, daily):
    names = NAMES[random.integers(len(NAMES) - (not daily))]
    table = fields(closes)
    if names == {"change": "Return"}:
        table = table[1:].assign(change=table.change * random.choice([1, 100]))
    rows = table[list(random.permutation(list(names)))].rename(columns=names)
    rows.insert(
        0, random.choice(["Date", "timestamp", "Aika"]), stamps(random, table, daily, "open" in names)
    )
    is_long = random.random() < 0.5
    if is_long:
        rows.insert(random.integers(3), "Ticker", closes.name)
    if random.random() < 0.15:  # a second instrument under the same symbol
        other = rows.copy()
        other[list(names.values())] *= 1.05
        rows = pd.concat([rows.assign(Board="main"), other.assign(Board="odd")]).sort_index(kind="stable")
        rows = rows.iloc[np.lexsort((random.random(len(rows)), rows.index))]
    rows = rows[:: random.choice([1, -1])]
    path = folder / (f"export{closes.name.lower()}" if is_long else closes.name)
    if random.random() < 0.25:
        rows.to_parquet(path.with_suffix(".parquet"), index=False)
    else:
        separator, decimal = [",.", ";,", "\t."][random.integers(3)]
        rows.to_csv(path.with_suffix(".csv"), index=False, sep=separator, decimal=decimal)
    return "Board" in rows


def betas(prices):
    moves = np.log(prices).diff().dropna()
    return np.linalg.lstsq(moves[list(BETAS)], moves.TGT)[0]


@pytest.mark.parametrize("seed", range(24))
def test_the_same_betas_or_a_refusal(tmp_path, seed):
    random, daily = np.random.default_rng(seed), seed % 2
    index = (
        pd.bdate_range("2023-02-01", periods=70)
        if daily
        else pd.date_range("2024-03-14 14:31", periods=70, freq="min")
    )
    panel = market(index, 0.01 if daily else 0.001, seed)
    mixed = [write_symbol(random, tmp_path, panel[symbol], daily) for symbol in panel]
    try:
        prices, _ = sampled(tmp_path, DAY if daily else MINUTE)
    except InputError as error:
        # Refusing all would pass otherwise.
        assert any(mixed), error
        assert "--" in str(error)
    else:
        assert sorted(prices) == sorted(panel)
        assert betas(prices) == pytest.approx(betas(panel), abs=1e-6)
