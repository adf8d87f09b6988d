"""The square-root Kalman filter: gains, which do not depend on the data, then the means.

The array form of Morf and Kailath (1975). With n states, q inputs and p outputs, a model is:

    system = [A B]  (n + p, n + q)        noise = [Q 0]  (n + p, n + p)
             [C D]                                [0 R]

Given the past, x[t] = a + S xi with xi ~ N(0, I). One orthogonal transformation makes a step:

    [sqrt(R)  C S  0      ]      [sqrt(F)  0   0 ]
    [0        A S  sqrt(Q)]  ->  [K        S+  0 ]
    [0        I    0      ]      [T1       T2  T3]

    e = Z (y - C a - D u), with Z = sqrt(F)^-1        the standardised innovation
    a+ = A a + B u + K e
    xi = T1 e + T2 xi+ + T3 w, with w ~ N(0, I)       independent of all the data

The last line smooths, samples and differentiates without inverting a state covariance, so Q, R
and P0 may be singular. A step's `gain` is the right-hand array, with Z for sqrt(F), and with S
and the log of the density's constant in two of the zero blocks:

    [Z   0   .. constant]
    [K   S+  S          ]
    [T1  T2  T3         ]

A missing output has a zero row and column in Z.
"""

import math

import numpy as np

from lrf_pymc.compiled.jit import Data, Index, Matrix, Stack, Vector, exported, routine
from lrf_pymc.compiled.lanes import WIDTH, address, muladd, splat
from lrf_pymc.compiled.matrices import EPSILON, aligned, square_root, zeros

HALF_LOG_TAU = 0.5 * math.log(math.tau)
# Gains are kept for one chunk of time, and computed again on the way back.
_CHUNK_DOUBLES = 2**20


@exported
def chunk_length(n: int, p: int) -> int:
    return max(64, _CHUNK_DOUBLES // (p + 2 * n) ** 2)


@routine
def _triangularise(work: Vector, size: int, rows: int) -> None:
    """Reflect the columns of a (size, size) array until its first `rows` rows are triangular.

    The array is stored by columns, each padded to whole lane vectors. Taking the largest entry
    as the pivot keeps the digits of a small R beside a broad prior.
    """
    packs = (size + WIDTH - 1) // WIDTH
    stride = packs * WIDTH
    columns = address(work)
    for i in range(rows):
        pivot, largest, squares = i, 0.0, 0.0
        for k in range(i, size):
            entry = work[k * stride + i]
            squares += entry * entry
            if abs(entry) > largest:
                pivot, largest = k, abs(entry)
        if squares < 1e-290:
            continue
        norm = math.sqrt(squares)
        sign = math.copysign(1.0, work[pivot * stride + i])
        lead, weight = sign * (largest + norm), -1 / (norm * (largest + norm))
        # Row i holds the reflection's vector, so its pack is updated last.
        for pack in range(packs - 1, i // WIDTH - 1, -1):
            first = columns[pivot * packs + pack]
            columns[pivot * packs + pack] = columns[i * packs + pack]
            total = first * lead
            for k in range(i + 1, size):
                entry = work[(i if k == pivot else k) * stride + i]
                total = muladd(columns[k * packs + pack], entry, total)
            total = total * weight
            for k in range(i + 1, size):
                entry = work[(i if k == pivot else k) * stride + i]
                columns[k * packs + pack] = muladd(total, entry, columns[k * packs + pack])
            columns[i * packs + pack] = muladd(total, lead, first) * -sign


@routine
def _arrange(work: Vector, system: Matrix, root: Matrix, S: Matrix, y: Data, t: int) -> None:
    """Lay out the left-hand array. A missing output's row is left out of C S."""
    n, p = S.shape[0], y.shape[1]
    size = p + 2 * n
    packs = (size + WIDTH - 1) // WIDTH
    stride = packs * WIDTH
    columns = address(work)
    for k in range(size * packs):
        columns[k] = splat(0.0)
    for j in range(p):
        for i in range(p):
            work[j * stride + i] = root[n + i, n + j]
    for j in range(n):
        column = (p + j) * stride
        for i in range(n + p):
            total = 0.0
            for k in range(n):
                total += system[i, k] * S[k, j]
            if i < n:
                work[column + p + i] = total
                work[column + n * stride + p + i] = root[i, j]
            elif not math.isnan(y[t, i - n]):
                work[column + i - n] = total
        work[column + p + n + j] = 1.0


@routine
def _collect(gains: Stack, g: int, work: Vector, S: Matrix, y: Data, t: int) -> float:
    """Store the right-hand array as gain g and advance S.

    Returns the largest change in S, each row on its own scale, or NaN if F is singular.
    """
    n, p = S.shape[0], y.shape[1]
    size = p + 2 * n
    stride = (size + WIDTH - 1) // WIDTH * WIDTH
    for i in range(size):
        for j in range(size):
            gains[g, i, j] = work[j * stride + i] if j <= i or i >= p + n else 0.0
    constant = 0.0
    for i in range(p):
        diagonal = work[i * stride + i]
        for j in range(i + 1):
            if not 16 * EPSILON * abs(work[j * stride + i]) < diagonal:
                return math.nan
        scale = 0.0
        if not math.isnan(y[t, i]):
            scale = 1 / diagonal
            constant -= math.log(diagonal) + HALF_LOG_TAU
        for j in range(i):
            total = 0.0
            for k in range(j, i):
                total -= work[k * stride + i] * gains[g, k, j]
            gains[g, i, j] = total * scale
        gains[g, i, i] = scale
    gains[g, 0, size - 1] = constant
    change = 0.0
    for i in range(n):
        moved, length = 0.0, 1e-300
        for j in range(n):
            new = gains[g, p + i, p + j]
            moved += abs(new - S[i, j])
            length += abs(new)
            gains[g, p + i, p + n + j] = S[i, j]
            S[i, j] = new
        change = max(change, moved / length)
    return change


@routine
def _root_of_observed(root: Matrix, noise: Matrix, y: Data, t: int) -> None:
    """Factor R with each missing output replaced by a unit variable that touches nothing."""
    p = y.shape[1]
    n = noise.shape[0] - p
    R = zeros(p, p)
    for i in range(p):
        for j in range(p):
            missing = math.isnan(y[t, i]) or math.isnan(y[t, j])
            R[i, j] = (1.0 if i == j else 0.0) if missing else noise[n + i, n + j]
    square_root(root[n:, n:], R)


@exported
def compute_gains(
    gains: Stack, index: Index, S: Matrix, system: Matrix, noise: Matrix, y: Data
) -> bool:
    """Advance S over y, and leave step t's gain in gains[index[t]]. False if there is no density.

    Once S stops moving, one gain serves until the pattern of missing outputs changes.
    """
    n, p = S.shape[0], y.shape[1]
    size = p + 2 * n
    work = aligned(size * ((size + WIDTH - 1) // WIDTH))
    root = zeros(n + p, n + p)
    if not square_root(root, noise):
        return False
    g, settled = -1, False
    for t in range(y.shape[0]):
        same = True
        for i in range(p):
            same &= math.isnan(y[t, i]) == (t > 0 and math.isnan(y[t - 1, i]))
        if not same:
            _root_of_observed(root, noise, y, t)
        if not (same and settled):
            g += 1
            _arrange(work, system, root, S, y, t)
            _triangularise(work, size, p + n)
            change = _collect(gains, g, work, S, y, t)
            if math.isnan(change):
                return False
            settled = change < 8 * EPSILON
        index[t] = g
    return True


@exported
def filter_means(
    track: Matrix, a: Matrix, gains: Stack, index: Index, system: Matrix, u: Data, y: Data
) -> float:
    """Advance the mean a (n, 1) over the data, and return their log-likelihood.

    Row t of `track` receives [a (n), e (p), log p(y[t] | past)].
    """
    n, p, q = a.shape[0], y.shape[1], u.shape[1]
    predicted = zeros(n + p, 1)
    loglik = 0.0
    for t in range(y.shape[0]):
        g = index[t]
        for i in range(n + p):
            total = 0.0
            for k in range(q):
                total += system[i, n + k] * u[t, k]
            for k in range(n):
                total += system[i, k] * a[k, 0]
            predicted[i, 0] = total
        term = gains[g, 0, p + 2 * n - 1]
        for i in range(p):
            e = 0.0
            for k in range(i + 1):
                if not math.isnan(y[t, k]):
                    e += gains[g, i, k] * (y[t, k] - predicted[n + k, 0])
            track[t, n + i] = e
            term -= 0.5 * e * e
        for i in range(n):
            track[t, i] = a[i, 0]
            total = predicted[i, 0]
            for k in range(p):
                total += gains[g, p + i, k] * track[t, n + k]
            a[i, 0] = total
        track[t, n + p] = term
        loglik += term
    return loglik


@routine
def allocate(steps: int, n: int, p: int) -> tuple[Stack, Index, Matrix]:
    """Space for the gains, index and track of `steps` steps."""
    size = p + 2 * n
    return np.empty((steps, size, size)), np.empty(steps, np.int64), zeros(steps, n + p + 1)
