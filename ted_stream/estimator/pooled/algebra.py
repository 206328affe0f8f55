"""Dense linear algebra whose result for one target does not depend on the others."""

import numpy as np
from scipy.linalg import lapack

from ted_stream.arrays import Floats
from ted_stream.compiled import kernel
from ted_stream.threads import parallel_for

BAND = 32  # rows of a matrix that stay in cache while every target uses them


def ridge_inverse(gram: Floats, ridge: float) -> Floats:
    """The inverse of gram + ridge I, for a positive semi-definite gram and ridge > 0."""
    shifted = gram.copy()
    shifted.flat[:: len(gram) + 1] += ridge
    factor, failed = lapack.dpotrf(shifted.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the pooled matrix is not positive semi-definite")
    half = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    inverse: Floats = np.ascontiguousarray(half + half.T)
    inverse.flat[:: len(gram) + 1] /= 2
    return inverse


def each_times(vectors: Floats, matrix: Floats) -> Floats:
    """vectors (T, m) @ matrix (m, p). Unlike BLAS, it rounds a row the same way whatever the other rows are."""
    vectors, matrix = np.ascontiguousarray(vectors), np.ascontiguousarray(matrix)
    product = np.zeros((len(vectors), matrix.shape[1]))
    parallel_for(
        lambda start, stop: _accumulate(vectors[start:stop], matrix, product[start:stop]), len(vectors)
    )
    return product


@kernel
def _accumulate(vectors: Floats, matrix: Floats, product: Floats) -> None:
    """product (T, p) += vectors (T, m) @ matrix (m, p), a cached band of the matrix at a time."""
    places = np.empty(BAND, np.int64)
    for band in range(0, len(matrix), BAND):
        for t in range(len(vectors)):
            vector, total, count = vectors[t], product[t], 0
            for i in range(band, min(band + BAND, len(matrix))):
                places[count], count = i, count + (vector[i] != 0.0)
            for n in range(0, count - 3, 4):  # four rows a pass spare loads and stores of the total
                a, b, c, d = (
                    matrix[places[n]],
                    matrix[places[n + 1]],
                    matrix[places[n + 2]],
                    matrix[places[n + 3]],
                )
                u, v, w, z = (
                    vector[places[n]],
                    vector[places[n + 1]],
                    vector[places[n + 2]],
                    vector[places[n + 3]],
                )
                for j in range(len(total)):
                    total[j] += u * a[j] + v * b[j] + w * c[j] + z * d[j]
            for n in range(count - count % 4, count):
                add_multiple(total, vector[places[n]], matrix[places[n]])


@kernel
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def add_multiple(into: Floats, weight: float, vector: Floats) -> None:
    for i in range(len(into)):
        into[i] += weight * vector[i]
