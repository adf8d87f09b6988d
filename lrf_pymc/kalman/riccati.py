"""The covariance recursion over many steps at once. Nothing here touches the data.

Filter a stretch of time from some reference covariance. Let Phi be the product of its closed-loop
matrices L, and W the information that it gives about its first state: the sum of Phi' H' H Phi
over its steps. A start whose covariance is larger by Delta is the same start plus a random
offset, which can be integrated out. With J = (I + Delta W)^-1,

    the offset's posterior covariance is  J Delta,
    the last covariance grows by          Phi J Delta Phi',
    the log-likelihood falls by           log det(I + Delta W) / 2, plus a term in the data.

These are identities between rational functions, so Delta need not be positive. Applied to a
stretch and its own copy, they are the doubling algorithm of Anderson (1978).
"""

import math

from lrf_pymc.compiled.jit import Input, Matrix, routine
from lrf_pymc.compiled.matrices import (
    EPSILON,
    add,
    add_product,
    assign,
    copy,
    dot,
    multiply,
    square_root,
    symmetrise,
    zeros,
)
from lrf_pymc.kalman.squareroot import allocate, compute_gains

# The fast paths work with covariances, not their roots. They give way to the square-root filter
# where rounding errors would grow by more than this.
MAX_AMPLIFICATION = 1e6
# A first pass starts each block from a guess. Where the guess is out by more than this many
# standard deviations, squared, its transient costs digits, and the pass runs again from the answer.
FAR = 1e6


@routine
def invert_offset(J: Matrix, Delta: Input, W: Input) -> float:
    """Set J = (I + Delta W)^-1 and return log det(I + Delta W), by Gauss-Jordan elimination."""
    n = J.shape[0]
    # Beside the matrix and the identity, each row keeps the weight that removes its units.
    rows = zeros(n, 2 * n + 1)
    multiply(rows[:, :n], Delta, W)
    for i in range(n):
        rows[i, i] += 1.0
        rows[i, n + i] = 1.0
        rows[i, 2 * n] = W[i, i]
    determinant = 1.0
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if rows[i, k] ** 2 * rows[i, 2 * n] > rows[pivot, k] ** 2 * rows[pivot, 2 * n]:
                pivot = i
        determinant *= rows[pivot, k] if pivot == k else -rows[pivot, k]
        scale = 1 / rows[pivot, k]
        rows[pivot, 2 * n] = rows[k, 2 * n]
        for j in range(k, 2 * n):
            rows[pivot, j], rows[k, j] = rows[k, j], rows[pivot, j] * scale
        for i in range(n):
            factor = rows[i, k]
            if i != k:
                for j in range(k, 2 * n):
                    rows[i, j] -= factor * rows[k, j]
    assign(J, rows[:, n : 2 * n], 1.0)
    return math.log(determinant)


@routine
def amplification(Omega: Input, N: Input, W: Input, P: Input, reference: Input) -> float:
    """How rounding in W and in Delta = P - reference grows, given Omega = J Delta and N = J' W.

    W itself counts as well as N, because the gradient subtracts terms of that size.
    """
    total = 0.0
    for i in range(P.shape[0]):
        total += abs(Omega[i, i]) * W[i, i] + (abs(N[i, i]) + W[i, i]) * max(
            P[i, i], reference[i, i]
        )
    return total


@routine
def single_step(system: Matrix, noise: Matrix, P: Input) -> tuple[bool, Matrix, Matrix, Matrix]:
    """One fully observed step from P: success, its gain, [L; H], and the change in P."""
    n = P.shape[0]
    p = system.shape[0] - n
    gains, index, _ = allocate(1, n, p)
    S, LH, change = zeros(n, n), zeros(n + p, n), zeros(n, n)
    ok = square_root(S, P) and compute_gains(gains, index, S, system, noise, zeros(1, p))
    gain = gains[0]
    if ok:
        multiply(LH[n:], gain[:p, :p], system[n:, :n])
        assign(LH[:n], system[:n, :n], 1.0)
        add_product(LH[:n], gain[p : p + n, :p], LH[n:], -1.0)
        multiply(change, S, S.T)
        add(change, P, -1.0)
    return ok, gain, LH, change


@routine
def _negligible(change: Input, P: Input, tolerance: float) -> bool:
    small = True
    for i in range(P.shape[0]):
        for j in range(i + 1):
            small &= abs(change[i, j]) <= tolerance * math.sqrt(P[i, i]) * math.sqrt(P[j, j])
    return small


@routine
def _double_until_steady(P: Matrix, LH: Matrix, E: Matrix) -> bool:
    """Move P to the end of a stretch that doubles in length; one step changes P by E."""
    n = P.shape[0]
    Phi, W = copy(LH[:n]), dot(LH[n:].T, LH[n:])
    J, PhiJ, half, other = zeros(n, n), zeros(n, n), zeros(n, n), zeros(n, n)
    add(P, E, 1.0)
    for _ in range(48):
        if not math.isfinite(invert_offset(J, E, W)):
            return False
        multiply(PhiJ, Phi, J)
        multiply(half, PhiJ, E)
        multiply(other, half, Phi.T)
        symmetrise(other)
        add(E, other, 1.0)
        add(P, other, 1.0)
        if _negligible(other, P, EPSILON):
            return True
        multiply(other, J, Phi)
        multiply(half, W, other)
        add_product(W, Phi.T, half, 1.0)
        multiply(half, Phi, other)
        Phi, half = half, Phi
    return False


@routine
def steady_state(system: Matrix, noise: Matrix, n: int) -> tuple[bool, Matrix, Matrix, Matrix]:
    """Whether the predicted covariance has a fixed point, the point, its gain, and [L; H].

    The search starts from Q, below the answer, so that it only ever adds. If rounding leaves it
    short, it starts again from where it stopped.
    """
    P = copy(noise[:n, :n])
    ok, gain, LH, change = single_step(system, noise, P)
    for _ in range(3):
        if not (ok and _double_until_steady(P, LH, change)):
            break
        ok, gain, LH, change = single_step(system, noise, P)
        if ok and _negligible(change, P, 64 * EPSILON):
            return True, P, gain, LH
    return False, P, gain, LH


@routine
def _fill_stages(stages: Matrix, M: Matrix, LH: Matrix, steps: int, bits: int) -> None:
    n = LH.shape[1]
    assign(stages[:n, :n], LH[:n], 1.0)
    multiply(stages[:n, n:], LH[n:].T, LH[n:])
    at = 0
    for bit in range(bits - 1, -1, -1):
        for append in range(1 + (steps >> bit & 1)):
            first, new = stages[at : at + n], stages[at + n : at + 2 * n]
            second = stages[:n] if append else first
            multiply(new[:, :n], second[:, :n], first[:, :n])
            multiply(M, second[:, n:], first[:, :n])
            assign(new[:, n:], first[:, n:], 1.0)
            add_product(new[:, n:], first[:, :n].T, M, 1.0)
            for i in range(n):
                for j in range(n):
                    # Subnormal numbers are slow on many processors.
                    if abs(new[i, j]) < 1e-100:
                        new[i, j] = 0.0
            at += n


@routine
def stretch(LH: Matrix, steps: int) -> Matrix:
    """Build `steps` steady steps by binary powers. Each block of n rows is one stage's [Phi W].

    The first stage is a single step and the last is the whole. Each bit of `steps` after the
    first doubles the stretch, and then, if set, appends one step.
    """
    n = LH.shape[1]
    bits = count = 0
    while steps >> (bits + 1):
        count += 1 + (steps >> bits & 1)
        bits += 1
    stages = zeros((count + 1) * n, 2 * n)
    _fill_stages(stages, zeros(n, n), LH, steps, bits)
    return stages


@routine
def _sum_moments(whole: Matrix, scratch: Matrix, stages: Matrix, steps: int) -> None:
    n = whole.shape[0]
    result, part, single, rest = whole, scratch[:n], scratch[n : 2 * n], scratch[2 * n :]
    M, MX, half = rest[:, :n], rest[:, n : 2 * n], rest[:, 2 * n :]
    at, copies = stages.shape[0] - n, 1.0
    while at > 0:
        at -= n
        append = steps & 1
        steps = steps - 1 if append else steps // 2
        Phi1 = stages[at : at + n, :n]
        second = stages[:n] if append else stages[at : at + n]
        Phi2, W2 = second[:, :n], second[:, n:]
        X, Y, V = whole[:, :n], whole[:, n : 2 * n], whole[:, 2 * n :]
        # The first part's share.
        multiply(M, W2, Phi1)
        multiply(MX, M, X)
        assign(part[:, :n], X, 1.0)
        multiply(part[:, n:], Phi2.T, whole[:, n:])
        assign(half, part[:, 2 * n :], 1.0)
        assign(part[:, 2 * n :], W2, -copies)
        add_product(part[:, 2 * n :], half, Phi2, 1.0)
        assign(half, MX, 1.0)
        add(half, part[:, n : 2 * n], -2.0)
        add_product(part[:, 2 * n :], half, M.T, 1.0)
        symmetrise(part[:, 2 * n :])
        add(part[:, n : 2 * n], MX, -1.0)
        # The second part's share.
        other = single if append else part
        multiply(half, Phi1, X)
        add_product(other[:, :n], half, Phi1.T, 1.0)
        add_product(other[:, n : 2 * n], Y, Phi1.T, 1.0)
        add(other[:, 2 * n :], V, 1.0)
        whole, part = part, whole
        copies *= 1 if append else 2
    add(single, whole, 1.0)
    assign(result, single, 1.0)


@routine
def offset_moments(stages: Matrix, steps: int, Omega: Input) -> Matrix:
    """[X Y V]: what the data do not decide in the sums of a a', r a' and r r' - N over a stretch.

    The offset, of posterior covariance Omega, moves the predicted mean a and the backward vector
    r of every step. The sums follow from running `stretch` backwards.
    """
    n = Omega.shape[0]
    whole = zeros(n, 3 * n)
    assign(whole[:, :n], Omega, 1.0)
    _sum_moments(whole, zeros(3 * n, 3 * n), stages, steps)
    return whole
