"""The made-up market of `demo --dashboard`: six funds, whose exposures change by a script, and a book."""

from collections.abc import Iterator

import numpy as np

from ted_stream.market.durations import DAY, MINUTE, SECOND
from ted_stream.market.ticks import TickBatch

EVERY, DAYS = "1min", 6
_ROWS, _FIRST_DAY = DAY // MINUTE, 1_736_121_600 * SECOND  # 6 January 2025
_VOLATILITY = 6e-4

_SECTORS = {
    "Technology": "TECH",
    "Banks": "BANK",
    "Energy": "OIL",
    "Health": "MED",
    "Retail": "SHOP",
    "Materials": "METAL",
}
GROUPS = {f"{stem}{number}": sector for sector, stem in _SECTORS.items() for number in range(1, 9)}
FACTORS = tuple(GROUPS)
# Each fund's own volatility, as a multiple of a factor's, and its first betas.
_FUNDS = {
    "GROWTH": (0.35, {"TECH1": 1.2, "TECH4": 0.55, "MED2": 0.3, "OIL3": -0.35}),
    "VALUE": (0.4, {"BANK1": 0.8, "BANK5": 0.45, "OIL1": 0.4, "METAL2": 0.25}),
    "INCOME": (0.25, {"BANK2": 0.5, "SHOP3": 0.35, "MED6": 0.3}),
    "PAIRS": (0.3, {"SHOP1": 1.0, "SHOP2": -0.9}),
    "RESOURCES": (0.5, {"OIL2": 0.9, "OIL6": 0.5, "METAL1": 0.6, "METAL7": 0.3}),
    "DEFENSIVE": (0.3, {"MED1": 0.6, "MED4": 0.4, "SHOP7": 0.3}),
}
TARGETS = tuple(_FUNDS)
# From this many days in, this fund's beta on this factor is this.
CHANGES = (
    (0.5, "GROWTH", "TECH1", 1.7),
    (1.4, "VALUE", "TECH2", 0.5),
    (2.2, "GROWTH", "BANK3", 0.8),
    (2.7, "PAIRS", "SHOP2", -0.4),
    (3.5, "GROWTH", "TECH4", 0.0),
    (4.3, "GROWTH", "TECH1", 1.1),
    (4.8, "RESOURCES", "OIL6", 0.0),
)
# A book of the funds and a few stocks, in units.
BOOK = {
    "GROWTH": 20_000,
    "VALUE": 12_000,
    "RESOURCES": 5_000,
    "DEFENSIVE": -8_000,
    "SHOP4": -6_000,
    "MED3": 3_000,
}
LIMITS = ["GROWTH:TECH1=..1.5"]


class DemoMarket:
    """Each symbol trades once a minute, around the clock. Factors share a market move and a sector's."""

    symbols = FACTORS + TARGETS

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def batches(self) -> Iterator[TickBatch]:
        rng, rows, width = np.random.default_rng(self._seed), DAYS * _ROWS, len(self.symbols)
        sectors = np.repeat(rng.standard_normal((rows, len(_SECTORS))), len(FACTORS) // len(_SECTORS), axis=1)
        x = 0.5 * rng.standard_normal((rows, 1)) + 0.4 * sectors + 0.75 * rng.standard_normal(sectors.shape)
        betas = np.array([[held.get(factor, 0.0) for factor in FACTORS] for _, held in _FUNDS.values()])
        y = x @ betas.T + rng.standard_normal((rows, len(TARGETS))) * [own for own, _ in _FUNDS.values()]
        for day, fund, factor, beta in CHANGES:
            first, target, column = round(day * _ROWS), TARGETS.index(fund), FACTORS.index(factor)
            y[first:, target] += (beta - betas[target, column]) * x[first:, column]
            betas[target, column] = beta
        moves = np.pad(_VOLATILITY * np.column_stack([x, y]), ((1, 0), (0, 0)))
        yield TickBatch(
            np.repeat(_FIRST_DAY + MINUTE * np.arange(rows + 1), width),
            np.tile(np.arange(width, dtype=np.int32), rows + 1),
            100 * np.exp(np.cumsum(moves, axis=0)).ravel(),
        )
