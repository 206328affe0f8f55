"""Real vendors' files, against known answers."""

import numpy as np
import pandas as pd
import pytest
from price_files import read, utc

# Sample: (its symbols, and its first tick in UTC).
SAMPLES = {
    "binance_futures_klines": ("1000PEPEUSDT BTCUSDT NEARUSDT SOLUSDT", "2025-01-01 00:05"),
    "binance_spot_aggtrades_us": ("BTCUSDT", "2026-01-01 00:00:00.039409"),
    "binance_spot_klines_ms": ("ADABTC", "2021-11-27 00:01"),
    "databento": ("5482 ARL", "2020-12-27 23:00:00.040001672"),
    "histdata": ("AUDNZD AUDUSD NZDUSD", "2018-01-01 22:01"),
    "ibkr_alpaca_bars": ("SOXS SPY XLK", "2025-05-12 09:35"),
    "lean_equity_ticks": ("AIG BAC IBM SPY", "2013-10-07 08:00:00.464"),
    "nse_live_ticks": ("AXISBANK HDFCBANK ICICIBANK KOTAKBANK Nifty_Bank SBIN WIPRO", "2021-05-31 09:15:05"),
    "taq": ("AAA BBB ETF XXX", "2014-09-17 09:30:00.531657"),
    "tardis": ("BTC-USD XBTUSD", "2020-03-01 00:00:03.145"),
    "yfinance_multiheader": ("HINDALCO.NS INFY.NS TCS.NS WIPRO.NS", "2026-05-20 03:50"),
}


@pytest.mark.parametrize("folder", SAMPLES)
def test_every_folder_is_read_without_flags(market_data, folder):
    found = read(market_data / "native" / folder)
    symbols, start = SAMPLES[folder]
    assert (found.symbols, found.ticks[0][0]) == (tuple(symbols.split()), utc(start))
    assert (np.diff([tick[0] for tick in found.ticks]) >= 0).all()


def test_recorded_ticks_are_all_accounted_for(market_data):
    path = market_data / "native" / "nse_live_ticks" / "WIPRO_2021-06-11_.csv"
    rows = pd.read_csv(path, parse_dates=["timestamp"])
    found = read(path)
    assert found.count("absurd") == (rows.timestamp.dt.year == 1970).sum() > 0
    assert len(found.ticks) + found.count("dropped") == len(rows)


def test_bars_stamped_at_their_start_give_the_panels_prices(market_data):
    panel = pd.read_parquet(market_data / "panels" / "us_2025.parquet").set_index("time")[["SPY", "XLK"]]
    ticks = read(market_data / "native" / "ibkr_alpaca_bars", default_tz="America/New_York").ticks
    prices = {(time, symbol): price for time, symbol, price in ticks}
    for symbol, column in panel.items():
        assert [prices[time.value, symbol] for time in column.dropna().index] == column.dropna().tolist()
