"""Finding what tells apart the rows of several instruments, or kinds, that share one symbol."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ted_stream.arrays import Floats, Ints
from ted_stream.sources.files.detect.plan import Plan
from ted_stream.sources.files.vendors.vocabulary import ROLE_OF, SIDES, key

FEWEST = 5  # clashes, or switches between labels, that are no accident
SMALL = 2e-4  # a difference in logs that rounding or a spread explains
GAP = 1e-3


@dataclass(frozen=True)
class Series:
    """One symbol's rows in time order. Values are log prices, or returns."""

    time: Ints
    values: Floats
    once: bool  # it can have but one value at a stamp, as bars and returns do
    returns: bool

    @property
    def clashes(self) -> Any:
        """For each step, whether it is between two values at one stamp, too far apart for a rounding."""
        steps, tied = np.abs(np.diff(self.values)), np.diff(self.time) == 0
        lasts = self.values[np.append(~tied, True)]
        usual = np.median(np.abs(np.diff(lasts))) if len(lasts) > 1 else 0.0
        return tied & (steps > (0.005 * usual if self.returns else max(SMALL, 0.1 * usual)))


def label_columns(plan: Plan) -> list[int]:
    """The unused columns that could name an instrument or a kind of row."""
    columns = plan.columns
    return [
        index
        for index in range(len(columns.names))
        if index not in plan.types
        if ROLE_OF.get(columns.keys[index]) in (None, "other", "symbol", "date", "time", "tape", "status")
        if columns.content(index) != "number" or columns.is_whole(index) or "strike" in columns.keys[index]
    ]


def separator(series: Series, labels: Mapping[str, Any]) -> str | None:
    """The column, of those in `labels` with their cells, that best parts the series into sound ones."""
    scores = {}
    for name, cells in labels.items():
        texts, codes = np.unique(cells, return_inverse=True)
        words = set(map(key, texts[:9].tolist()))
        is_side = all(map(SIDES.fullmatch, words)) and not {"bid", "ask"} <= words
        if 1 < len(texts) <= len(codes) / 4 and (series.once or not is_side):
            scores[name] = (separation(series, codes), -len(texts))
    best = max(scores, key=scores.__getitem__, default=None)
    return best if best is not None and scores[best][0] > 0 else None


def separation(series: Series, codes: Ints) -> float:
    """How well labels part a series into several, from 0 for not at all to 1."""
    clashes, tied = series.clashes, np.diff(series.time) == 0
    order = np.argsort(codes, kind="stable")
    same = np.diff(codes[order]) == 0
    left = np.count_nonzero(same & (np.diff(series.time[order]) == 0))
    settled = 1 - left / max(int(tied.sum()), 1)
    if clashes.sum() >= FEWEST and (settled > 0.3 if series.once else not left and clashes.mean() > 0.25):
        return float(settled)
    if series.once and clashes.sum() >= FEWEST:
        return 0.0
    steps, switches = np.diff(series.values), np.diff(codes) != 0
    within = np.abs(np.diff(series.values[order])[same])
    waits = np.diff(series.time)
    # Labels that follow one another, as days do, or that follow the price, as a change does, part nothing.
    if switches.sum() < max(FEWEST, 0.02 * len(steps), 3 * len(np.unique(codes))) or not within.any():
        return 0.0
    if np.median(waits[switches]) > 3 * np.quantile(waits, 0.75) > 0:
        return 0.0
    across = np.median(np.abs(steps[switches]))
    if across > 5 * max(GAP, within.mean()):
        return float(1 - within.mean() / across)
    return _explained(steps, codes)


def _explained(steps: Floats, codes: Ints) -> float:
    """The share of the steps that a constant offset for each label explains, if that is most, and no mere spread."""
    labels, codes = np.unique(codes, return_inverse=True)
    if len(labels) > min(12, len(steps) / 20):
        return 0.0
    switches = np.diff(np.eye(len(labels))[codes], axis=0)
    offsets = np.linalg.lstsq(switches, steps)[0]
    share = 1 - np.sum((steps - switches @ offsets) ** 2) / (steps @ steps)
    common = np.bincount(codes) >= FEWEST
    is_wide = np.ptp(offsets[common]) > max(GAP, 2.5 * np.abs(steps[steps != 0]).min())
    return float(share) if share > 0.5 and is_wide else 0.0
