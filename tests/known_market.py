"""One small market with known betas, to be written in many layouts and read back."""

import numpy as np
import pandas as pd

from ted_stream.sources.files import ReadOptions, open_ticks

BETAS = {"AAA": 0.8, "BBB": -0.5}  # of TGT
MINUTE, DAY = pd.Timedelta("1min"), pd.Timedelta("1D")


def market(stamps, volatility, seed=0):
    """Closes under the time at which they are known, or under their date."""
    random = np.random.default_rng(seed)
    factors = random.normal(0, volatility, (len(stamps), 2))
    target = factors @ list(BETAS.values()) + random.normal(0, volatility / 10, len(stamps))
    prices = np.exp(np.c_[target, factors].cumsum(axis=0)) * [125, 80, 45]
    return pd.DataFrame(prices, stamps.as_unit("ns").rename("Date"), ["TGT", *BETAS]).round(4)


DAYS = market(pd.bdate_range("2023-02-01", periods=70), 0.01)  # with a change of the clocks
MINUTES = market(pd.date_range("2024-03-14 09:31", periods=70, freq="min"), 0.001)


def fields(closes):
    """A symbol's closes, with all that vendors put beside them. `trade` is a moment shortly before `end`."""
    random, size = np.random.default_rng(sum(closes.name.encode())), len(closes)
    opening = closes.shift().bfill()
    volume = random.integers(100, 9000, size)
    table = {
        "symbol": closes.name,
        "code": 10_000 + sum(closes.name.encode()),
        "id": 700_000_000 + np.cumsum(random.integers(1, 50, size)),
        "start": closes.index - MINUTE,
        "end": closes.index,
        "trade": closes.index - pd.to_timedelta(random.integers(1100, 40_000, size), "ms"),
        "open": opening,
        "high": (np.maximum(opening, closes) * (1 + random.uniform(0, 5e-4, size))).round(4),
        "low": (np.minimum(opening, closes) * (1 - random.uniform(0, 5e-4, size))).round(4),
        "close": closes,
        "bid": closes - 0.05,
        "ask": closes + 0.05,
        "change": closes / opening - 1,
        "volume": volume,
        "turnover": (volume * closes).round(2),
        "coin": random.random(size),
    }
    return pd.DataFrame(table).reset_index(drop=True)


def lines(panel, line, symbols=None):
    """`line` is a format of the fields, or a function of a row."""
    rows = [row for symbol in symbols or panel for row in fields(panel[symbol]).itertuples(index=False)]
    return [line(row) if callable(line) else line.format(**row._asdict()) for row in rows]


def sampled(data, every, **options):
    """Each symbol's last price in each interval, under its end, and the notes."""
    with open_ticks(data, ReadOptions(**options)) as source:
        parts = [
            pd.DataFrame({"time": each.time, "symbol": each.symbol, "price": each.price})
            for each in source.batches()
        ]
    ticks = pd.concat(parts)
    time = pd.to_datetime(ticks.time, utc=True).dt.tz_convert(source.zone or "UTC").dt.tz_localize(None)
    table = (
        ticks.groupby([time.dt.ceil(every), np.array(source.symbols)[ticks.symbol]]).price.last().unstack()
    )
    return table, " ".join(source.notes)


def assert_reads_as(data, panel, tolerance=1e-9, **options):
    """The symbols are the panel's, and so are the returns over each interval. Gives the notes."""
    every = DAY if panel.index[-1] - panel.index[-2] >= DAY else MINUTE
    table, notes = sampled(data, every, **options)
    table.index -= DAY * int(every == DAY)
    assert sorted(table) == sorted(panel)
    assert set(table.index) <= set(panel.index)
    found, known = (np.log(each.reindex(panel.index)[list(panel)]).diff() for each in (table, panel))
    np.testing.assert_allclose(found, known, atol=tolerance)
    return notes
