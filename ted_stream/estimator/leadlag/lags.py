"""Leads and lags that show in the increments themselves: all that bars tell, and what ticks' ages leave over."""

import numpy as np

from ted_stream.arrays import Bools, Floats, State
from ted_stream.compiled import bare_kernel, kernel
from ted_stream.storage.keys import expect_keys

BANDS = 9  # of lags: 1, 2, 3 to 4, 5 to 8 and so on, either way
DECAY = 0.99
# A band counts if it is this many standard errors above zero, and likely over this share of the whole covariance.
# Under that share the bias is less than what its correction adds to the error.
SURE, MATERIAL = 4.0, 0.04
# What is expected needs less evidence: the band next beyond one that counts, and the lag of a price with many zeros.
LIKELY = 2.0
CLIP = 4.0  # root mean squares: one jump is no evidence
SHORTEST_DELAY = 0.3  # rows; any shorter one loses covariance in the same pattern
# Zeros may come from the size of a tick, so without sure lags they are believed only beyond this share.
MANY_ZEROS = 1 / 3
REACH = 4  # delays; one wait in fifty is longer
# _ECHO holds the signal's products with itself, in the measure in which they were taken out of the series.
_SUM, _MOMENT, _VARIANCE, _ECHO = range(4)


class Lags:
    """Decaying sums of the products of m series, each with its own signal, by the lag between them."""

    def __init__(self, series: int, material: float = MATERIAL) -> None:
        self._material = material
        self.together = np.zeros(series)
        self.apart = np.zeros((series, 4, BANDS))

    def add(self, together: Floats, apart: Floats, echo: Floats | float = 0.0) -> None:
        """A window's products at no lag (m,), those of `lagged_products`, and the echo (m, BANDS)."""
        self.together = DECAY * self.together + together
        self.apart = np.array([DECAY, DECAY, DECAY**2, DECAY])[:, None] * self.apart
        self.apart[:, :_ECHO] += apart
        self.apart[:, _ECHO] += echo

    def delay(self) -> Floats:
        """The length (m,) in rows of the waits that would give these lags; zero where none shows."""
        sums, moments = self.apart[:, _SUM], self.apart[:, _MOMENT]
        evidence, error = self._evidence()
        score = evidence / error
        if not (score > SURE).any():
            return np.zeros(len(sums))
        whole = np.abs(self.together[:, None] + np.cumsum(sums, axis=1))
        counts = (score > SURE) & (evidence - LIKELY * error > self._material * whole)
        reached = np.logical_or.accumulate(counts[:, ::-1], axis=1)[:, ::-1]
        for band in range(1, BANDS):
            reached[:, band] |= reached[:, band - 1] & (score[:, band] > LIKELY)
        reached[:, 1:] |= reached[:, :-1].copy()  # a tail that is too faint to count still lengthens the mean
        found = reached & (score > 0)
        total = (sums * found).sum(axis=1)
        mean = np.maximum((moments * found).sum(axis=1) / np.where(total > 0, total, 1.0), 1.0)
        mean = np.minimum(mean, 2.0 ** np.maximum(reached.sum(axis=1) - 1, 0))
        return np.where(total > 0, np.maximum(np.sqrt(mean * (mean - 1)), SHORTEST_DELAY), 0.0)

    def bear_out(self, still: Floats) -> Bools:
        """Whether this share (m,) of zeros comes of waits, which pass as much of the covariance to the next row.

        Zeros that come from the size of a tick pass on nothing.
        """
        evidence, error = (each[:, 0] for each in self._evidence())
        return np.asarray((evidence > LIKELY * error) & (evidence > still * self.together / 2))

    def _evidence(self) -> tuple[Floats, Floats]:
        """The lagged products (m, BANDS) and their standard errors."""
        # Bounce in the signal leaves lags in a residual too, though nothing follows anything.
        evidence = self.apart[:, _SUM] + np.minimum(self.apart[:, _ECHO], 0.0)
        return evidence, np.sqrt(np.maximum(self.apart[:, _VARIANCE], 1e-300))

    def state(self) -> State:
        return {"together": self.together, "apart": self.apart}

    def restore(self, state: State) -> None:
        expect_keys(state, "the lags", "together", "apart")
        self.together, self.apart = np.array(state["together"]), np.array(state["apart"])


def delay_of_zeros(still: Floats) -> Floats:
    """The delay, in rows, of a symbol that trades at random times and so has this share of zero returns."""
    still = np.minimum(still, 0.98)
    return np.asarray(np.sqrt(still) / (1 - still))


def standardised(rows: Floats) -> Floats:
    """Each of `rows` (m, k) over its root mean square, clipped."""
    scaled = np.array(rows, np.float64, order="C")
    _standardise(scaled)
    return scaled


@bare_kernel
def _standardise(rows: Floats) -> None:
    m, k = rows.shape
    for j in range(m):
        squares = moved = 0.0
        for i in range(k):
            squares += rows[j, i] ** 2
            moved += rows[j, i] != 0
        unit, limit = 1 / np.sqrt(max(squares / k, 1e-300)), CLIP * np.sqrt(k / max(moved, 1.0))
        for i in range(k):
            rows[j, i] = min(max(rows[j, i] * unit, -limit), limit)


def lagged_products(signal: Floats, series: Floats, stretches: list[slice]) -> Floats:
    """For rows (m, k) of each: the products' sum, that times the lag, and the sum's variance, (m, 3, BANDS)."""
    found = np.zeros((len(series), 3, BANDS))
    longest = series.shape[1] // 4
    for each in stretches:
        _add_products(signal, series, each.start, each.stop, longest, found)
    return found


@kernel
def _add_products(signal: Floats, series: Floats, start: int, stop: int, longest: int, found: Floats) -> None:
    n = stop - start
    sums, moments = np.zeros(n + 1), np.zeros(n + 1)
    for j in range(len(series)):
        squares = smooth = 0.0
        for i in range(n):
            sums[i + 1] = sums[i] + series[j, start + i]
            moments[i + 1] = moments[i] + i * series[j, start + i]
            squares += signal[j, start + i] ** 2
            smooth += signal[j, start + i] * signal[j, start + i - 1] if i else 0.0
        # A signal that is spread over spans is smooth, and its rows then count for less.
        link = min(max(smooth / squares, 0.0), 0.95) if squares > 0 else 0.0
        for band in range(BANDS):
            near, far = (1 << band) // 2 + 1, 1 << band
            if far > max(longest, 1):
                break
            inflation = min((1 + link) / (1 - link), 1 + 2 * link * far)
            total = lagged = variance = 0.0
            for i in range(n):
                a, b, c, d = max(i - far, 0), max(i - near + 1, 0), min(i + near, n), min(i + far + 1, n)
                before, after = sums[b] - sums[a], sums[d] - sums[c]
                moment = i * (before - after) - (moments[b] - moments[a]) + (moments[d] - moments[c])
                now = signal[j, start + i]
                total += now * (before + after)
                lagged += now * moment
                variance += (now * (before + after)) ** 2
            found[j, _SUM, band] += total
            found[j, _MOMENT, band] += lagged
            found[j, _VARIANCE, band] += inflation * variance
