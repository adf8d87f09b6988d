"""The log-likelihood block by block, and the gradient of any weighted sum of the blocks.

Both take A, B, C, D, Q, R, m0, P0, u and y. Where the model gives the data no density, the values
are -inf and the gradient is zero.
"""

import numpy as np

from lrf_pymc.compiled.blocks import block_of_each_row
from lrf_pymc.errors import LrfError
from lrf_pymc.kalman.arrays import data_gradient, innovations, loglik_and_grad
from lrf_pymc.kalman.model import StateSpace, check_shapes


def blocks(*arguments: np.ndarray, count: int) -> np.ndarray:
    """log p(block | the rows before it)."""
    check_shapes([argument.shape for argument in arguments])
    *matrices, u, y = arguments
    try:
        rows = innovations(StateSpace(*matrices), u, y)[1]
    except LrfError:
        return np.full(count, -np.inf)
    return np.bincount(np.maximum(block_of_each_row(y, count), 0), rows, count)


def value_and_gradient(*arguments: np.ndarray, data: bool) -> tuple[np.ndarray, ...]:
    """The last argument is the weights. With `data`, the gradient is in every argument.

    The sum is one of the likelihoods of the record's beginnings, with a term wherever the weight
    changes. So equal weights take one pass.
    """
    *matrices, u, y, weights = arguments
    model, numbers = StateSpace(*matrices), block_of_each_row(y, len(weights))
    total, sums = 0.0, [np.zeros(x.shape) for x in arguments[: None if data else 8]]
    changes = weights - np.append(weights[1:], 0.0)
    for block in np.flatnonzero(changes):
        rows = slice(np.append(np.flatnonzero(numbers > block), len(y))[0])
        value, gradient = loglik_and_grad(model, u[rows], y[rows])
        if not np.isfinite(value):
            return np.array(-np.inf), *map(np.zeros_like, sums)
        total += changes[block] * value
        slopes = [*gradient, *(data_gradient(model, u[rows], y[rows]) if data else ())]
        for into, slope in zip(sums, slopes, strict=False):
            into[: len(slope)] += changes[block] * slope
    if data:
        sums[-1] = blocks(*arguments[:-1], count=len(weights))
    return np.array(total), *sums
