"""Kernels of a Kalman filter for m betas that walk at random, observed through B blocks of rows.

A block is its Gram matrix and cross products, with every row divided by its noise's standard deviation.
"""

import numpy as np

from ted_stream.arrays import Floats
from ted_stream.compiled import kernel


@kernel
def invert(matrix: Floats, inverse: Floats, work: Floats) -> float:
    """Fill `inverse` (m, m) from a positive definite `matrix`, and return the log of its determinant."""
    m, log_determinant = len(matrix), 0.0
    for i in range(m):  # Cholesky's factor, in the lower half of `inverse`
        for j in range(i + 1):
            total = matrix[i, j]
            for n in range(j):
                total -= inverse[i, n] * inverse[j, n]
            inverse[i, j] = total / inverse[j, j] if j < i else np.sqrt(max(total, 1e-14 * matrix[i, i]))
        log_determinant += 2 * np.log(inverse[i, i])
    for j in range(m):  # the transpose of its inverse, in the upper half of `work`
        for i in range(j, m):
            total = 1.0 if i == j else 0.0
            for n in range(j, i):
                total -= inverse[i, n] * work[j, n]
            work[j, i] = total / inverse[i, i]
    for i in range(m):
        for j in range(i + 1):
            total = 0.0
            for n in range(i, m):
                total += work[i, n] * work[j, n]
            inverse[i, j] = inverse[j, i] = total
    return log_determinant


@kernel
def multiply(left: Floats, right: Floats, product: Floats) -> None:
    """product (m, m) = left @ right', so that both are read along their rows."""
    for i in range(len(left)):
        for j in range(len(left)):
            total = 0.0
            for n in range(len(left)):
                total += left[i, n] * right[j, n]
            product[i, j] = total


@kernel
def run_forward(
    gram: Floats, cross: Floats, moves: Floats, mean: Floats, variance: Floats, carried: Floats, score: Floats
) -> float:
    """Filter `gram` (B, m, m) and `cross` (B, m) from betas of zero, and return the log likelihood.

    `moves` (B, m) is the variance that each beta gains before each block. Fills the last `mean` and `variance`
    (m,), and for `run_backward` the transposed share `carried` (B, m, m) of an error that outlives each block
    and each block's `score` (B, m).
    """
    m, likelihood = len(mean), 0.0
    covariance, before, after, work = np.zeros((m, m)), np.empty((m, m)), np.empty((m, m)), np.empty((m, m))
    surprise, change = np.empty(m), np.empty(m)
    mean[:] = 0.0
    for b in range(len(gram)):
        for i in range(m):
            covariance[i, i] += moves[b, i]
        likelihood -= invert(covariance, before, work) / 2
        for i in range(m):
            surprise[i] = cross[b, i]
            for j in range(m):
                after[i, j] = before[i, j] + gram[b, i, j]
                surprise[i] -= gram[b, i, j] * mean[j]
        likelihood -= invert(after, covariance, work) / 2
        multiply(before, covariance, carried[b])
        for i in range(m):
            change[i] = score[b, i] = 0.0
            for j in range(m):
                change[i] += covariance[i, j] * surprise[j]
                score[b, i] += carried[b, i, j] * surprise[j]
        for i in range(m):
            likelihood += (mean[i] * (cross[b, i] + surprise[i]) + change[i] * surprise[i]) / 2
            mean[i] += change[i]
    for i in range(m):
        variance[i] = covariance[i, i]
    return likelihood


@kernel
def run_backward(gram: Floats, carried: Floats, score: Floats, information: Floats, effect: Floats) -> None:
    """What the blocks say of a step in each beta before each block (de Jong and Penzer's smoothing errors).

    A step's estimate is `score` (B, m), which is updated in place, over `information` (B, m). A step of 1 in
    beta j before block b leaves the last mean short by `effect[b, j]` (m,).
    """
    blocks, m = score.shape
    later, inner, work, onward = np.zeros((m, m)), np.empty((m, m)), np.empty((m, m)), np.eye(m)
    for b in range(blocks - 1, -1, -1):
        multiply(carried[b], later, inner)
        for i in range(m):
            for j in range(m):
                inner[i, j] += gram[b, i, j]
                if b + 1 < blocks:
                    score[b, i] += carried[b, i, j] * score[b + 1, j]
        multiply(carried[b], inner, later)
        multiply(onward, carried[b], work)
        for i in range(m):
            information[b, i] = max(later[i, i], 0.0)
            for j in range(m):
                onward[i, j] = effect[b, j, i] = work[i, j]
