"""The betas at the end of a run of blocks, averaged over how fast they may wander and where they may have stepped.

Betas are in units of the target's standard deviation over the factor's, and time is in windows.
"""

from typing import NamedTuple

import numpy as np

from ted_stream.arrays import Floats
from ted_stream.compiled import kernel
from ted_stream.estimator.current.kalman import run_backward, run_forward

# The variance that a beta gains in a window, over that of one window's estimate of it. The memory is about
# one over the square root: from the whole span down to an eighth of a window. All are equally likely beforehand.
SPEEDS = np.array([0.0, *4.0 ** np.arange(-4, 4)])
STEP_VARIANCE = 0.1
STEPS_PER_WINDOW = 0.03  # the prior rate, over all of a target's betas
TOGETHER = 1.0  # the prior odds that a beta steps when another does
MOST_STEPS = 8
SURE = 0.7  # the chance of a further step at which it is built in, and the next is looked for
START_VARIANCE = 10.0
HOPELESS = 6.0  # a speed this far below the best in log likelihood ends the search for faster ones


class Tracked(NamedTuple):
    mean: Floats  # (m,)
    variance: Floats  # (m,)
    stepped: Floats  # (B, m) the chance that each beta stepped just before each block


@kernel
def _with_one_step(
    gram: Floats, cross: Floats, moves: Floats, odds: Floats, mean: Floats, square: Floats, chance: Floats, size: Floats
) -> float:
    """Average over no step and every single one, at prior `odds` (B, m). Returns the log likelihood.

    Fills the last betas' `mean` and mean `square` (m,), and each step's `chance` and mean squared `size` (B, m).
    """
    blocks, m = cross.shape
    carried, effect = np.empty((blocks, m, m)), np.empty((blocks, m, m))
    score, information, plain = np.empty((blocks, m)), np.empty((blocks, m)), np.empty(m)
    likelihood = run_forward(gram, cross, moves, plain, square, carried, score)
    run_backward(gram, carried, score, information, effect)
    highest = 0.0
    for b in range(blocks):
        for j in range(m):
            information[b, j] += 1 / STEP_VARIANCE
            chance[b, j] = score[b, j] ** 2 / information[b, j] / 2
            highest = max(highest, chance[b, j] if odds[b, j] > 0 else 0.0)
    total = np.exp(-highest)
    for b in range(blocks):
        for j in range(m):
            ratio = np.exp(min(chance[b, j] - highest, 0.0)) / np.sqrt(STEP_VARIANCE * information[b, j])
            chance[b, j] = odds[b, j] * ratio
            total += chance[b, j]
    mean[:] = 0.0
    for b in range(blocks):
        for j in range(m):
            step = score[b, j] / information[b, j]
            chance[b, j] /= total
            size[b, j] = step**2 + 1 / information[b, j]
            for i in range(m):
                mean[i] += chance[b, j] * step * effect[b, j, i]
                square[i] += chance[b, j] * size[b, j] * effect[b, j, i] ** 2
    for i in range(m):
        square[i] += plain[i] * (plain[i] + 2 * mean[i])
        mean[i] += plain[i]
    return likelihood + highest + np.log(total)


@kernel
def _over_speeds(
    gram: Floats, cross: Floats, length: Floats, pace: Floats, steps: Floats, odds: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The last betas' mean and variance (m,), and one more step's chance and chance times squared size (B, m).

    `pace` (m,) is each beta's variance a window at a speed of 1, and `steps` (B, m) that of the steps built in.
    """
    blocks, m = cross.shape
    moves, chance, size = np.empty((blocks, m)), np.empty((blocks, m)), np.empty((blocks, m))
    mean, square = np.empty(m), np.empty(m)
    moments, found, total, best = np.zeros((2, m)), np.zeros((2, blocks, m)), 0.0, -np.inf
    for speed in SPEEDS:
        for b in range(blocks):
            for j in range(m):
                wander = speed * pace[j] * (length[b] + length[b - 1]) / 2
                moves[b, j] = steps[b, j] + (wander if b else START_VARIANCE)
        likelihood = _with_one_step(gram, cross, moves, odds, mean, square, chance, size)
        if likelihood < best - HOPELESS:
            break
        kept, weight, best = np.exp(min(best - likelihood, 0.0)), np.exp(min(likelihood - best, 0.0)), max(best, likelihood)
        total = kept * total + weight
        for j in range(m):
            # A block shows the betas' mean over it, which hides part of their walk, and they have walked on since.
            square[j] += speed * pace[j] * (length[-1] + 0.5) / 3
            moments[0, j] = kept * moments[0, j] + weight * mean[j]
            moments[1, j] = kept * moments[1, j] + weight * square[j]
            for b in range(blocks):
                found[0, b, j] = kept * found[0, b, j] + weight * chance[b, j]
                found[1, b, j] = kept * found[1, b, j] + weight * chance[b, j] * size[b, j]
    for j in range(m):
        mean[j] = moments[0, j] / total
        square[j] = max(moments[1, j] / total - mean[j] ** 2, 0.0)
        for b in range(blocks):
            chance[b, j], size[b, j] = found[0, b, j] / total, found[1, b, j] / total
    return mean, square, chance, size


def track(gram: Floats, cross: Floats, length: Floats) -> Tracked:
    """Follow m betas through blocks with `gram` (B, m, m), `cross` (B, m) and `length` (B,)."""
    m = cross.shape[1]
    pace = length.sum() / np.einsum("bjj->j", gram)
    odds = np.outer(np.append(0.0, length[1:] + length[:-1]) / 2, np.full(m, STEPS_PER_WINDOW / m))
    steps, stepped = np.zeros(cross.shape), np.zeros(cross.shape)
    for _ in range(MOST_STEPS):
        mean, variance, chance, size = _over_speeds(gram, cross, length, pace, steps, odds)
        if chance.sum() < SURE:
            break
        j = chance.sum(axis=0).argmax()
        # Of several steps in one beta, this round takes the likeliest alone.
        near = np.abs(np.arange(len(length)) - chance[:, j].argmax()) <= 2
        share = near / chance[near, j].sum()
        steps[:, j] += share * size[:, j]
        stepped[:, j] += near * chance[:, j]
        odds[:, np.arange(m) != j] += TOGETHER * (share * chance[:, j])[:, None]
    return Tracked(mean, variance, np.minimum(stepped + chance, 1.0))
