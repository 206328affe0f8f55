"""What the last windows say of the factors that a target does not hold."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ted_stream.arrays import Bools, Floats
from ted_stream.estimator.current.blocks import RIDGE, History

RISK = 0.02  # the chance that an unrelated factor is let in at a window
FEWEST_FREE_ROWS = 8
# A factor of which those held leave less than this share cannot be told from them.
COLLINEAR = 1e-4
# What a factor might be now is judged on about this share of the span.
RECENT = 0.25


class Outsiders(NamedTuple):
    newcomer: int | None  # the factor that is most clearly called for, if any is
    doubt: Floats  # (p,) the root mean square of each beta, were it added; infinite if nothing is known


def outsiders(history: History, x: Floats, noise: Floats, eligible: Bools) -> Outsiders:
    """Add each `eligible` factor in turn to the regression on x (n, m), over the last 1, 2, 4, ... windows."""
    windows, (m, p) = len(history.x), (x.shape[1], len(eligible))
    reaches = np.unique(np.minimum(2 ** np.arange(windows.bit_length() + 1), windows))
    weight = history.used / np.repeat(noise, np.diff(history.edges))
    known = np.column_stack([x, history.y])
    weighted = known * weight[:, None]
    products, squares = np.zeros((len(reaches), m + 1, p)), np.zeros((len(reaches), p))
    inner, rows = np.zeros((len(reaches), m + 1, m + 1)), np.zeros(len(reaches))
    for place, (done, reach) in enumerate(zip([0, *reaches], reaches, strict=False)):
        part = slice(history.edges[windows - reach], history.edges[windows - done])
        others = np.concatenate(history.x[windows - reach : windows - done])
        products[place], squares[place] = weighted[part].T @ others, weight[part] @ (others * others)
        inner[place], rows[place] = weighted[part].T @ known[part], history.used[part].sum()
    products, squares, inner, rows = (each.cumsum(axis=0) for each in (products, squares, inner, rows))

    gram = inner[:, :m, :m] + RIDGE * np.diag(np.diagonal(inner[-1])[:m])
    inverse = np.linalg.inv(gram)
    blends, coef = inverse @ products[:, :m], (inverse @ inner[:, :m, m:])[:, :, 0]
    left = squares - np.einsum("smp,smp->sp", blends, products[:, :m])
    score = products[:, m] - np.einsum("sm,smp->sp", coef, products[:, :m])
    unexplained = inner[:, m, m] - np.einsum("sm,sm->s", coef, inner[:, m, :m])
    free = (rows / history.overlap - m - 1)[:, None]
    distinct = eligible & (left > COLLINEAR * squares) & (free > 0)
    left = np.where(distinct, left, np.inf)
    beta = score / left
    floor = np.maximum(1e-8 * inner[:, m, m:], 1e-300)
    variance = np.maximum(unexplained[:, None] - beta * score, floor) / np.maximum(free, 1) / left
    square = np.where(distinct, beta**2 + variance, np.inf)
    recent = square[np.searchsorted(reaches, RECENT * windows)]
    doubt = np.sqrt(np.where(np.isfinite(recent), recent, square[-1]))

    bar = -stdtrit(np.maximum(free, 1), RISK / 2 / len(reaches) / max(eligible.sum(), 1))
    strength = np.abs(beta) / np.sqrt(np.where(distinct & (free >= FEWEST_FREE_ROWS), variance, np.inf)) / bar
    for place in np.argsort(-strength.max(axis=1))[: (strength.max(axis=1) > 1).sum()]:
        j, part = int(strength[place].argmax()), slice(history.edges[windows - reaches[place]], None)
        own = (
            np.concatenate([each[:, j] for each in history.x[-reaches[place] :]])
            - x[part] @ blends[place, :, j]
        )
        residual = history.y[part] - x[part] @ coef[place] - own * beta[place, j]
        # With heavy tails a few rows can make the case, which a sandwich variance sees through.
        sandwich = np.linalg.norm(weight[part] * own * residual) * np.sqrt(rows[place] / free[place, 0])
        if abs(score[place, j]) > bar[place, 0] * sandwich:
            return Outsiders(j, doubt)
    return Outsiders(None, doubt)
