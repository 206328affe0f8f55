"""Composing small price files and reading them back."""

from dataclasses import dataclass

import pandas as pd

from ted_stream.sources.files import ReadOptions, open_ticks


@dataclass
class Read:
    ticks: list  # (nanoseconds, symbol, price)
    symbols: tuple
    zone: str | None
    counts: dict
    notes: str

    def count(self, words):
        return sum(number for kind, number in self.counts.items() if words in kind)

    @property
    def prices(self):
        return [price for _, _, price in self.ticks]


def read(data, **options):
    with open_ticks(data, ReadOptions(**options)) as source:
        ticks = [
            (time, source.symbols[symbol], price)
            for batch in source.batches()
            for time, symbol, price in zip(
                batch.time.tolist(), batch.symbol, batch.price.tolist(), strict=True
            )
        ]
        return Read(ticks, source.symbols, source.zone, source.counts, " ".join(source.notes))


def utc(text):
    return pd.Timestamp(text, tz="UTC").value


def write(folder, name, content):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


CLEAN = """time,symbol,price
2024-03-01 09:30:00,NA,1234.5
2024-03-01 09:30:01,M&M,12.25
2024-03-14 15:00:02,BRK.B,410.125
2024-03-14 15:00:03,NA,1235.0
"""
TICKS = [
    (utc("2024-03-01 09:30:00"), "NA", 1234.5),
    (utc("2024-03-01 09:30:01"), "M&M", 12.25),
    (utc("2024-03-14 15:00:02"), "BRK.B", 410.125),
    (utc("2024-03-14 15:00:03"), "NA", 1235.0),
]
