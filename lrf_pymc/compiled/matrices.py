"""Small dense linear algebra for routines, where a call to BLAS costs more than the arithmetic.

Results go to the first argument, which must not overlap the others.
"""

import math

import numpy as np

from lrf_pymc.compiled.jit import Input, Matrix, Vector, View, exported, jitted, routine
from lrf_pymc.compiled.lanes import WIDTH

EPSILON = 2.0**-52


@routine
def zeros(rows: int, columns: int) -> Matrix:
    return np.zeros((rows, columns))


@routine
def aligned(count: int) -> Vector:
    """Uninitialised space for `count` lane vectors, aligned as `lanes.address` requires."""
    raw = np.empty((count + 1) * WIDTH)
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


@jitted(inline="always")
def _product(out: View, a: Input, b: Input, scale: float, keep: bool) -> None:
    # A 3 by 3 tile stays in registers. Where it overhangs, a row or column is computed twice.
    rows, columns = out.shape
    for i in range(0, rows, 3):
        i0, i1, i2 = np.uint64(i), np.uint64(min(i + 1, rows - 1)), np.uint64(min(i + 2, rows - 1))
        for j in range(0, columns, 3):
            j0, j1 = np.uint64(j), np.uint64(min(j + 1, columns - 1))
            j2 = np.uint64(min(j + 2, columns - 1))
            r0 = r1 = r2 = s0 = s1 = s2 = t0 = t1 = t2 = 0.0
            if keep:
                r0, r1, r2 = out[i0, j0], out[i0, j1], out[i0, j2]
                s0, s1, s2 = out[i1, j0], out[i1, j1], out[i1, j2]
                t0, t1, t2 = out[i2, j0], out[i2, j1], out[i2, j2]
            for k in range(a.shape[1]):
                r, s, t = scale * a[i0, k], scale * a[i1, k], scale * a[i2, k]
                b0, b1, b2 = b[k, j0], b[k, j1], b[k, j2]
                r0, r1, r2 = r0 + r * b0, r1 + r * b1, r2 + r * b2
                s0, s1, s2 = s0 + s * b0, s1 + s * b1, s2 + s * b2
                t0, t1, t2 = t0 + t * b0, t1 + t * b1, t2 + t * b2
            out[i0, j0], out[i0, j1], out[i0, j2] = r0, r1, r2
            out[i1, j0], out[i1, j1], out[i1, j2] = s0, s1, s2
            out[i2, j0], out[i2, j1], out[i2, j2] = t0, t1, t2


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
    multiply(out, a, b)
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
