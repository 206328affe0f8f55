"""The three real panels as increments, read with pandas alone, and what is known to be true of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.harness import find_data

LEVERAGED = (
    *("FAS", "FNGU", "JNUG", "LABD", "LABU", "NAIL", "NUGT", "NVDL", "SOXL", "SOXS"),
    *("SPXL", "SPXS", "SQQQ", "TECL", "TNA", "TQQQ", "TSLL", "UDOW", "UPRO", "WEBL"),
)
BANK_MEMBERS = (
    *("HDFCBANK", "ICICIBANK", "SBIN", "KOTAKBANK", "AXISBANK", "INDUSINDBK"),
    *("BANKBARODA", "PNB", "FEDERALBNK", "AUBANK", "BANDHANBNK", "IDFCFIRSTB"),
)


@dataclass(frozen=True)
class Panel:
    name: str
    period: int  # increments in a month, or for crypto a week
    derived: tuple[str, ...]  # symbols that are made of the others

    def increments(self) -> pd.DataFrame | None:
        """Five-minute log returns within a session, NaN where a price is missing; None without the data."""
        if (path := find_data(f"panels/{self.name}.parquet")) is None:
            return None
        prices = pd.read_parquet(path)
        prices = prices.set_index("time") if "time" in prices else prices
        return np.log(prices.astype(float)).diff()[prices.index.to_series().diff() == pd.Timedelta("5min")]


US = Panel("us_2025", 21 * 77, LEVERAGED)
INDIA = Panel("india_2024", 21 * 74, ("NIFTY50", "NIFTYBANK"))
CRYPTO = Panel("crypto_2025", 7 * 288, ())
