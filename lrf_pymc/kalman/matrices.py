"""Small dense linear algebra for kernels, where a call to BLAS costs more than the arithmetic.

Results go to the first argument, which must not overlap the others.
"""

import math

import numpy as np

from lrf_pymc.kalman.jit import Input, Matrix, Vector, View, exported, routine
from lrf_pymc.kalman.lanes import WIDTH

EPSILON = 2.0**-52


@routine
def zeros(rows: int, columns: int) -> Matrix:
    return np.zeros((rows, columns))


@routine
def aligned(count: int) -> Vector:
    """Zeroed space for `count` lane vectors, aligned as `lanes.address` requires."""
    raw = np.zeros((count + 1) * WIDTH)
    start = -np.int64(raw.ctypes.data // 8) % WIDTH
    return raw[start : start + count * WIDTH]


@routine
def assign(out: View, a: Input, scale: float) -> None:
    """out = scale a"""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = scale * a[i, j]


@routine
def add(out: View, a: Input, scale: float) -> None:
    """out += scale a"""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] += scale * a[i, j]


@routine
def add_identity(out: View, scale: float) -> None:
    """out += scale I"""
    for i in range(out.shape[0]):
        out[i, i] += scale


@routine
def _product(out: View, a: Input, b: Input, scale: float, keep: bool) -> None:
    # Three rows at a time share each load of b. Past the end, a row is computed again and dropped.
    last = out.shape[0] - 1
    for i in range(0, last + 1, 3):
        i1, i2 = min(i + 1, last), min(i + 2, last)
        for j in range(out.shape[1]):
            s0 = s1 = s2 = 0.0
            for k in range(a.shape[1]):
                s0 += a[i, k] * b[k, j]
                s1 += a[i1, k] * b[k, j]
                s2 += a[i2, k] * b[k, j]
            s0, s1, s2 = scale * s0, scale * s1, scale * s2
            if keep:
                s0, s1, s2 = s0 + out[i, j], s1 + out[i1, j], s2 + out[i2, j]
            out[i2, j], out[i1, j], out[i, j] = s2, s1, s0


@routine
def multiply(out: View, a: Input, b: Input) -> None:
    """out = a b"""
    _product(out, a, b, 1.0, False)


@routine
def add_product(out: View, a: Input, b: Input, scale: float) -> None:
    """out += scale a b"""
    _product(out, a, b, scale, True)


@routine
def dot(a: Input, b: Input) -> Matrix:
    out = zeros(a.shape[0], b.shape[1])
    _product(out, a, b, 1.0, False)
    return out


@routine
def copy(a: Input) -> Matrix:
    out = zeros(a.shape[0], a.shape[1])
    assign(out, a, 1.0)
    return out


@routine
def inner(a: Input, b: Input) -> float:
    """The sum of the elementwise product."""
    total = 0.0
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            total += a[i, j] * b[i, j]
    return total


@routine
def finite(a: Input) -> bool:
    total = 0.0
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            total += 0.0 * a[i, j]
    return total == 0.0


@routine
def symmetrise(a: View) -> None:
    for i in range(a.shape[0]):
        for j in range(i):
            a[i, j] = a[j, i] = 0.5 * (a[i, j] + a[j, i])


@exported
def square_root(out: View, covariance: Input) -> bool:
    """Find out with out out' = covariance, which may be singular. False if it is indefinite.

    This is Cholesky's method, taking next the variable with the largest share of its variance
    still unexplained, so that units play no part. Variable i's column is column i.
    """
    n = covariance.shape[0]
    rest = copy(covariance)
    for i in range(n):
        for j in range(n):
            out[i, j] = 0.0
    for _ in range(n):
        pivot, share = -1, 4 * EPSILON
        for i in range(n):
            if covariance[i, i] > 0 and rest[i, i] > share * covariance[i, i]:
                pivot, share = i, rest[i, i] / covariance[i, i]
        if pivot < 0:
            break
        scale = 1 / math.sqrt(rest[pivot, pivot])
        for i in range(n):
            out[i, pivot] = rest[i, pivot] * scale
        for i in range(n):
            for j in range(n):
                done = i == pivot or j == pivot
                rest[i, j] = 0.0 if done else rest[i, j] - out[i, pivot] * out[j, pivot]
    for i in range(n):
        for j in range(i + 1):
            # What is left must be the rounding of whoever built the matrix.
            allowed = 1e-8 * math.sqrt(covariance[i, i]) * math.sqrt(covariance[j, j])
            if not abs(rest[i, j]) <= allowed < math.inf:
                return False
    return True
