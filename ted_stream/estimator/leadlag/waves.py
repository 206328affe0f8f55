"""A window's k rows as k sine waves. Slow waves hardly notice that a price is old.

Each stretch between gaps has waves of its own, which vanish at its ends, so no neighbours span a gap.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from ted_stream.arrays import Bools, Floats
from ted_stream.estimator.leadlag.spans import Spans

LONGEST_STRETCH = 1024  # rows; the table of a stretch's waves is square
FEWEST_WAVES = 8  # are kept of a window, whatever they lose: the method needs rows to fit on
# A window is never made noisier than so many independent rows. One that holds less leans on the pilot.
FEWEST_FREE_ROWS = 2.0


class Waves:
    def __init__(self, after_gap: Bools) -> None:
        edges = [0, *(np.flatnonzero(after_gap[1:]) + 1).tolist(), len(after_gap)]
        self.stretches: list[slice] = []
        for start, stop in pairwise(edges):
            pieces = -((start - stop) // LONGEST_STRETCH)
            cuts = [start + (stop - start) * piece // pieces for piece in range(pieces + 1)]
            self.stretches += [slice(*pair) for pair in pairwise(cuts)]
        sizes = [each.stop - each.start for each in self.stretches]
        self.frequency: Floats = np.concatenate([np.pi * np.arange(1, n + 1) / (n + 1) for n in sizes])

    def of(self, rows: Floats) -> Floats:
        """The waves' amplitudes (m, k) in `rows` (m, k)."""
        return np.hstack([_sine_transform(rows[:, each]) for each in self.stretches])

    def slowest(self, too_fast: Bools) -> Bools:
        """The waves (m, k) that are slower than any marked in `too_fast` (m, k), and at least a few."""
        limit = np.where(too_fast, self.frequency, np.inf).min(axis=1, keepdims=True)
        return np.asarray(
            (self.frequency < limit) | (self.frequency <= np.sort(self.frequency)[:FEWEST_WAVES][-1])
        )

    def rows(self, amplitudes: Floats, band: Bools) -> Floats:
        """The waves in `band` (k,), which are the slowest, as that many evenly spaced rows of the same variance."""
        kept = [amplitudes[:, each][:, band[each]] for each in self.stretches if band[each].any()]
        return np.hstack([_sine_transform(each) for each in kept])

    def share(self, marked: Bools, band: Bools) -> Floats:
        """For each of those rows, the share of the rows that it stands for that are `marked` (m, k)."""
        shares = []
        for each in self.stretches:
            if count := int(band[each].sum()):
                edges = np.linspace(0, each.stop - each.start, count + 1).round().astype(int)
                shares.append(
                    np.add.reduceat(marked[:, each], edges[:-1], axis=1, dtype=float) / np.diff(edges)
                )
        return np.hstack(shares)

    def passed(self, spans: Spans, weights: Floats) -> Floats:
        """How much (m, k) of each wave is left when spans' returns are spread over them, times `weights` (m, k)."""
        return np.hstack(
            [spans.passed(weights, each.start, _integrals(each.stop - each.start)) for each in self.stretches]
        )


def _sine_transform(rows: Floats) -> Floats:
    from scipy.fft import dst  # slow to import, and synchronous prices never need it

    return np.asarray(dst(rows, 1, norm="ortho"))


@lru_cache(4)
def _integrals(n: int) -> Floats:
    return np.cumsum(np.vstack([np.zeros(n), _sine_transform(np.eye(n))]), axis=0)


def lost_to_delay(frequency: Floats, delay: Floats | float) -> Floats:
    """The share of a covariance that is lost at each frequency to waits of a geometric length, `delay` rows."""
    squared = (2 * np.sin(frequency / 2) * delay) ** 2
    return np.asarray(squared / (1 + squared))


def cancelling(information: Floats, lost: Floats, waves: Floats, negligible: float) -> Floats:
    """The least noisy weights (m, k) on waves, under which `information` sums to 1 and what is `lost` to 0.

    That extrapolates to a wave of frequency zero. A `negligible` loss is left alone, with even weights.
    `waves` (m, 1) is how many independent rows the information is worth.
    """
    total = information.sum(axis=1, keepdims=True)
    share = information / np.maximum(total, 1e-300)
    mean = (share * lost).sum(axis=1, keepdims=True)
    variance = (share * (lost - mean) ** 2).sum(axis=1, keepdims=True)
    # The share of the loss to take out. It multiplies the noise by 1 + share^2 mean^2 / variance.
    wanted = 1 - (negligible / np.maximum(mean, negligible)) ** 2
    affordable = np.sqrt(np.maximum(waves / FEWEST_FREE_ROWS - 1, 0.0) * variance) / np.maximum(
        mean, negligible
    )
    slope = np.minimum(wanted, affordable) * mean / np.maximum(variance, 1e-300)
    leaning = np.minimum(waves / FEWEST_FREE_ROWS, 1.0)
    return np.where(information > 0, leaning * (1 - slope * (lost - mean)) / np.maximum(total, 1e-9), 0.0)
