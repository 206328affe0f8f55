"""Prices with a shift in them, and short ways to run them, for the tests of alerts and the dashboard."""

import signal
import time

import numpy as np
import pandas as pd
import pytest

from ted_stream.cli import main
from ted_stream.market.ticks import TickBatch
from ted_stream.pipeline.settings import Settings

MARKUP = "<img src=x onerror=window.ran=1></script>"
SHIFT_ROW = 600


def shifting(rows=1200, seed=0, names=("A", "B", "C", "D", "Y", "Z")):
    """Minute prices. Y = 1.5 A - 0.5 B, and 2.5 A from SHIFT_ROW on; Z = 0.8 C. Windows of 20 make a period of 400."""
    x = np.random.default_rng(seed).normal(0, 1e-3, (rows, 6))
    x[:, 4] = (1.5 + (np.arange(rows) > SHIFT_ROW)) * x[:, 0] - 0.5 * x[:, 1] + 0.1 * x[:, 4]
    x[:, 5] = 0.8 * x[:, 2] + 0.1 * x[:, 5]
    times = pd.date_range("2025-01-06", periods=rows, freq="1min", tz="UTC", name="time")
    return pd.DataFrame(100 * np.exp(np.cumsum(x, axis=0)), times, list(names))


def settings_of(prices):
    names = list(prices.columns)
    return Settings.parse(names, targets=names[4:], every="1min", period=400)


def ticks(prices):
    rows, columns = np.nonzero(prices.notna().to_numpy())
    stamps = prices.index.as_unit("ns").asi8[rows]
    return TickBatch(stamps, columns.astype(np.int32), prices.to_numpy()[rows, columns])


def command(*arguments):
    """The exit status of ted-stream, run in this process."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        with pytest.raises(SystemExit) as stopped:
            main(list(map(str, arguments)))
    finally:
        signal.signal(signal.SIGTERM, handler)
    return stopped.value.code


def eventually(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
