"""The regression on each factor alone. n rows, p factors."""

import numpy as np

from ted_stream.arrays import Bools, Floats
from ted_stream.compiled import kernel


@kernel
def fit_each_alone(x: Floats, absent: Bools, scale: Floats, y: Floats, overlap: Floats) -> Floats:
    """The betas of y (n,) on each column of x (n, p) times `scale` (n,), and their HC3 errors, as (2, p).

    Each leaves out the rows in which its factor was `absent` (n, p), and is NaN if that never moved.
    """
    n, p = x.shape
    fit, size = np.zeros((2, p)), np.zeros(p)
    beta, stderr = fit[0], fit[1]
    for i in range(n):
        weight, response = scale[i], y[i]
        for j in range(p):
            move = x[i, j] * (0.0 if absent[i, j] else weight)
            size[j] += move**2
            beta[j] += move * response
    for j in range(p):
        beta[j] /= size[j]
    for i in range(n):
        weight, response, repeats = scale[i], y[i], overlap[i]
        for j in range(p):
            move = x[i, j] * (0.0 if absent[i, j] else weight)
            term = move * (response - move * beta[j]) / max(size[j] - move**2, 0.1 * size[j])
            stderr[j] += repeats * term**2
    for j in range(p):
        stderr[j] = np.sqrt(stderr[j])
    return fit
