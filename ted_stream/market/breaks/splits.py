"""Whether a move has the size of a split."""

import numpy as np

from ted_stream.arrays import Bools, Floats

# How far a log move may lie from a ratio when a night's own move comes on top. Whole ratios are common and
# real moves of their size rare; with the fractions it is the other way round.
_WHOLE_TOLERANCE = 0.15
_FRACTIONS = {5 / 4: 0.015, 4 / 3: 0.015, 3 / 2: 0.04, 5 / 2: 0.04}
_BEYOND_BELIEF = np.log(8.0)  # whatever its ratio, a larger move is a split or a change of units


def fits_split(move: Floats, noise: Floats) -> Bools:
    """For log moves beside the market's, and the most that ordinary trading could have added to each."""
    size = np.abs(move)
    whole = np.maximum(np.rint(np.exp(np.minimum(size, _BEYOND_BELIEF))), 2.0)
    fits = (size >= _BEYOND_BELIEF) | (np.abs(size - np.log(whole)) < np.minimum(noise, _WHOLE_TOLERANCE))
    for ratio, tolerance in _FRACTIONS.items():
        # Reverse splits are by whole numbers, so a rise of a quarter or a half is no split.
        fits |= np.abs(move + np.log(ratio)) < np.minimum(noise, tolerance)
    return np.asarray(fits)
