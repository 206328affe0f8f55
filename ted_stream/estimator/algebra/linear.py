"""Products and ridge solves for many targets at once, and small steps for kernels."""

import numpy as np
from scipy.linalg import lapack

from ted_stream.arrays import Floats
from ted_stream.compiled import bare_kernel, kernel
from ted_stream.estimator.algebra.tiles import WIDTH, multiply
from ted_stream.solvers.ratios import float_order
from ted_stream.threads import parallel_for

# A factor of which others leave less than this share of its squares cannot be told from them.
COLLINEAR = 1e-4
BAND = 32  # rows of a matrix that stay in cache while every target uses them
BLOCK = 66  # rows of a triangular solve that are taken together


def ridge_inverse(gram: Floats, ridge: float) -> Floats:
    """The inverse of gram + ridge I, for a positive semi-definite gram and ridge > 0."""
    half = lapack.dpotri(_ridge_root(gram, ridge), lower=True, overwrite_c=True)[0]
    inverse: Floats = np.ascontiguousarray(half + half.T)
    inverse.flat[:: len(gram) + 1] /= 2
    return inverse


def ridge_solve(gram: Floats, ridge: float, vectors: Floats) -> Floats:
    """vectors (T, p) @ `ridge_inverse`, without the inverse. Each row is rounded alike in any company."""
    root = _ridge_root(gram, ridge)
    columns = np.zeros((len(gram), max(len(vectors), WIDTH)))  # a narrower product may round another way
    columns[:, : len(vectors)] = vectors.T
    blocks = [slice(start, start + BLOCK) for start in range(0, len(gram), BLOCK)]
    corners = [lapack.dtrtri(root[block, block], lower=True)[0] for block in blocks]
    for block, corner in zip(blocks, corners, strict=True):
        known = each_times(root[block, : block.start], columns[: block.start])
        columns[block] = each_times(corner, columns[block] - known)
    for block, corner in zip(blocks[::-1], corners[::-1], strict=True):
        known = each_times(root[block.stop :, block].T, columns[block.stop :])
        columns[block] = each_times(corner.T, columns[block] - known)
    return columns[:, : len(vectors)].T


def _ridge_root(gram: Floats, ridge: float) -> Floats:
    """The lower Cholesky factor of gram + ridge I."""
    shifted = gram.copy()
    shifted.flat[:: len(gram) + 1] += ridge
    root, failed = lapack.dpotrf(shifted.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the pooled matrix is not positive semi-definite")
    return np.asarray(root)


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
def decay_and_add(sums: Floats, decay: float, added: Floats) -> None:
    """sums (n, p) = decay * sums + added, in one pass."""
    for i in range(len(sums)):
        for j in range(sums.shape[1]):
            sums[i, j] = decay * sums[i, j] + added[i, j]


@bare_kernel
def sum_of(values: Floats) -> float:
    """numba's own sum is slow to compile."""
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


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
