"""Dense linear algebra whose result for one target does not depend on the others."""

import numpy as np
from scipy.linalg import lapack

from ted_stream.arrays import Floats
from ted_stream.compiled import bare_kernel, kernel
from ted_stream.estimator.pooled.products import multiply
from ted_stream.solvers.ratios import float_order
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
    product = np.empty((len(vectors), matrix.shape[1]))
    parallel_for(
        lambda start, stop: multiply(vectors[start:stop], matrix, product[start:stop]),
        len(vectors),
        seconds=len(vectors) * matrix.size * 3e-11,
    )
    return product


def sparse_times(vectors: Floats, matrix: Floats) -> Floats:
    """`each_times` for vectors that are mostly zeros and a large matrix."""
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


@bare_kernel
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@bare_kernel
def first_largest(values: Floats) -> int:
    """The place of the largest of `values`, which are positive or zero. Both loops run on vectors."""
    largest, place = 0, len(values) - 1
    for j in range(len(values)):
        largest = max(largest, float_order(values[j]))
    for j in range(len(values)):
        place = min(place, j if float_order(values[j]) == largest else len(values))
    return place


@bare_kernel
def add_multiple(into: Floats, weight: float, vector: Floats) -> None:
    for i in range(len(into)):
        into[i] += weight * vector[i]
