"""The betas at the end of a run of blocks, averaged over how fast they may wander and where they may have stepped.

There are m betas and B blocks. Betas are in units of the target's standard deviation over the factor's, and
time is in windows.
"""

from typing import NamedTuple

import numpy as np

from ted_stream.arrays import Floats
from ted_stream.compiled import kernel
from ted_stream.estimator.current.kalman import run_backward, run_forward

# The variance that a beta gains in a window, over that of one window's estimate of it. The memory is about one
# over the square root: from the whole span down to an eighth of a window. All are equally likely beforehand.
SPEEDS = np.array([0.0, *4.0 ** np.arange(-4, 4)])
HOPELESS = 6.0  # a speed this far below the best in log likelihood is not tried again, nor any beyond it
# A beta's own pace is drawn towards the others', as if by this many independent moves.
COMMON_MOVES = 1.0
SETTLED = 1.4  # paces are final once none would change by this factor
START_VARIANCE, STEP_VARIANCE = 10.0, 0.1
STEPS_PER_WINDOW = 0.03  # the prior rate, over all of a target's betas
TOGETHER = 1.0  # the prior odds that a beta steps when another does
# The chance of a further step at which it is built in, and the next is looked for. Over a month's windows it is
# above a half before any row is seen.
SURE = 0.85
MOST_ROUNDS = 8


class Tracked(NamedTuple):
    mean: Floats  # (m,)
    variance: Floats  # (m,)
    stepped: Floats  # (B, m) the chance that each beta stepped just before each block


def track(gram: Floats, cross: Floats, length: Floats) -> Tracked:
    """Follow the betas through blocks with `gram` (B, m, m), `cross` (B, m) and `length` (B,)."""
    m, speeds = cross.shape[1], SPEEDS
    pace = length.sum() / np.einsum("bjj->j", gram)
    elapsed = np.append(0.0, length[1:] + length[:-1])[:, None] / 2
    odds = elapsed * np.full(m, STEPS_PER_WINDOW / m)
    steps, stepped = np.zeros(cross.shape), np.zeros(cross.shape)
    steps[0] = START_VARIANCE
    for _ in range(MOST_ROUNDS):
        likelihood, by_beta, by_step = _over_speeds(gram, cross, speeds, elapsed * pace, steps, odds)
        weight = np.exp(likelihood - likelihood.max())
        weight /= weight.sum()
        mean, square, moved, expected = np.einsum("s,sij->ij", weight, by_beta)
        chance, size = np.einsum("s,sibj->ibj", weight, by_step)
        # A block shows the betas' mean over it, which hides part of their walk, and they have walked on since.
        variance = np.maximum(square - mean**2, 0.0) + weight @ speeds * pace * (length[-1] + 1) / 3
        if chance.sum() > SURE:
            j = chance.sum(axis=0).argmax()
            # Of several steps in one beta, this round takes the likeliest alone.
            near = np.abs(np.arange(len(length)) - chance[:, j].argmax()) <= 2
            share = near / chance[near, j].sum()
            steps[:, j] += share * size[:, j]
            stepped[:, j] += near * chance[:, j]
            odds[:, np.arange(m) != j] += TOGETHER * (share * chance[:, j])[:, None]
            speeds = SPEEDS
            continue
        change = (moved + COMMON_MOVES) / (expected + COMMON_MOVES)  # MacKay's rule
        change /= (moved.sum() + m * COMMON_MOVES) / (expected.sum() + m * COMMON_MOVES)
        if np.abs(np.log(change)).max() < np.log(SETTLED):
            break
        pace, speeds = pace * change, speeds[(weight > np.exp(-HOPELESS)).argmax() :]
    return Tracked(mean, variance, np.minimum(stepped + chance, 1.0))


@kernel
def _over_speeds(
    gram: Floats, cross: Floats, speeds: Floats, wander: Floats, steps: Floats, odds: Floats
) -> tuple[Floats, Floats, Floats]:
    """`_with_one_step` at each of s `speeds`: log likelihoods (s,), and its results (s, 4, m) and (s, 2, B, m).

    Before each block the betas gain the variance `steps` (B, m), and `wander` (B, m) times the speed.
    """
    blocks, m = cross.shape
    likelihood, best = np.full(len(speeds), -np.inf), -np.inf
    by_beta, by_step = np.zeros((len(speeds), 4, m)), np.zeros((len(speeds), 2, blocks, m))
    for s in range(len(speeds)):
        likelihood[s] = _with_one_step(gram, cross, speeds[s], wander, steps, odds, by_beta[s], by_step[s])
        best = max(best, likelihood[s])
        if likelihood[s] < best - HOPELESS:
            break
    return likelihood, by_beta, by_step


@kernel
def _with_one_step(
    gram: Floats,
    cross: Floats,
    speed: float,
    wander: Floats,
    steps: Floats,
    odds: Floats,
    by_beta: Floats,
    by_step: Floats,
) -> float:
    """Average over no further step and every single one, at prior `odds` (B, m). Returns the log likelihood.

    Fills `by_beta` (4, m), from zeros, with the last betas' mean and mean square, and with how much of a walk
    the blocks show and were expected to; and `by_step` (2, B, m) with each step's chance, and that times its
    mean squared size.
    """
    blocks, m = cross.shape
    mean, square, moved, expected = by_beta[0], by_beta[1], by_beta[2], by_beta[3]
    chance, size = by_step[0], by_step[1]
    carried, effect, plain = np.empty((blocks, m, m)), np.empty((blocks, m, m)), np.empty(m)
    score, information, moves = np.empty((blocks, m)), np.empty((blocks, m)), np.empty((blocks, m))
    for b in range(blocks):
        for j in range(m):
            moves[b, j] = steps[b, j] + speed * wander[b, j]
    likelihood = run_forward(gram, cross, moves, plain, square, carried, score)
    run_backward(gram, carried, score, information, effect)
    highest = 0.0
    for b in range(blocks):
        for j in range(m):
            moved[j] += speed * wander[b, j] * score[b, j] ** 2
            expected[j] += speed * wander[b, j] * information[b, j]
            information[b, j] += 1 / STEP_VARIANCE
            chance[b, j] = score[b, j] ** 2 / information[b, j] / 2
            highest = max(highest, chance[b, j] if odds[b, j] > 0 else 0.0)
    total = np.exp(-highest)
    for b in range(blocks):
        for j in range(m):
            ratio = np.exp(min(chance[b, j] - highest, 0.0)) / np.sqrt(STEP_VARIANCE * information[b, j])
            chance[b, j] = odds[b, j] * ratio
            total += chance[b, j]
    for b in range(blocks):
        for j in range(m):
            step = score[b, j] / information[b, j]
            chance[b, j] /= total
            size[b, j] = chance[b, j] * (step**2 + 1 / information[b, j])
            for i in range(m):
                mean[i] += chance[b, j] * step * effect[b, j, i]
                square[i] += size[b, j] * effect[b, j, i] ** 2
    for i in range(m):
        square[i] += plain[i] * (plain[i] + 2 * mean[i])
        mean[i] += plain[i]
    return float(likelihood + highest + np.log(total))
