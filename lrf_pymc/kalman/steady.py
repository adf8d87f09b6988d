"""The likelihood and gradient of a record without gaps, at a fixed gain from its first step.

The filter starts at the steady covariance, and the difference from the true one is integrated out
as an offset (see `riccati`), so a slow mode costs no more than a fast one. What is left is linear:

    e = H_y y + H_u u - H a        a+ = A a + B u + K e        r- = H' e + L' r

A first pass runs every block from a = 0 and r = 0. By linearity, a short scan over the blocks then
gives each its true ends. A second pass runs from those, and sums the products that the gradient
needs. A step's lane vectors are [a (n), u (q), y (p), r (n), e (p)], so that its inputs
[a, u, y] and its outputs [e, a+] are both contiguous.
"""

import math

from lrf_pymc.kalman.blocks import (
    accumulate,
    add_lanes,
    clear,
    divide,
    load_segment,
    read_lanes,
    slots_of,
    transform,
    write_lanes,
)
from lrf_pymc.kalman.jit import Data, Index, Input, Matrix, Vector, View, routine
from lrf_pymc.kalman.lanes import WIDTH
from lrf_pymc.kalman.matrices import (
    add,
    add_identity,
    add_product,
    aligned,
    assign,
    copy,
    dot,
    inner,
    multiply,
    zeros,
)
from lrf_pymc.kalman.riccati import (
    MAX_AMPLIFICATION,
    amplification,
    invert_offset,
    offset_moments,
    stretch,
)

# Longer blocks shorten the scan; shorter ones stay nearer the processor.
_LONGEST_BLOCK = 48


@routine
def _forward_map(system: Matrix, gain: Matrix, n: int) -> Matrix:
    """The matrix that takes [a, u, y] to [e, a+]."""
    p, known = system.shape[0] - n, system.shape[1]
    step = zeros(p + n, known + p)
    add_product(step[:p, :known], gain[:p, :p], system[n:], -1.0)
    assign(step[:p, known:], gain[:p, :p], 1.0)
    assign(step[p:, :known], system[:n], 1.0)
    add_product(step[p:], gain[p : p + n, :p], step[:p], 1.0)
    return step


@routine
def _run_segment(
    work: Vector,
    forward: Matrix,
    LH: Matrix,
    u_slots: Index,
    y_slots: Index,
    u: Data,
    y: Data,
    segment: int,
) -> None:
    """Run a forwards, and r back from zero. Step t is row t + 1, so r has a row to end in."""
    n, p = LH.shape[1], y.shape[1]
    length, r = len(y_slots) // p, forward.shape[1]
    width = r + n + p
    load_segment(work, u_slots, u, segment, 0.0)
    load_segment(work, y_slots, y, segment, 0.0)
    transform(work, (width + r + n, 1, width), forward, (width, 1, width), length)
    # Steps beyond the end of the record have no innovation.
    for lane in range(WIDTH):
        for t in range(max(0, y.shape[0] - (segment * WIDTH + lane) * length), length):
            for i in range(p):
                work[((t + 1) * width + r + n + i) * WIDTH + lane] = 0.0
    clear(work, length * width + r, n)
    _run_backwards(work, LH, r, length)


@routine
def _run_backwards(work: Vector, LH: Matrix, r: int, length: int) -> None:
    width = r + LH.shape[0]
    last = length * width + r
    transform(work, (last - width, 1, -width), LH.T, (last, 1, -width), length)


@routine
def _scan(ends: View, own: Input, Phi: Input) -> None:
    """ends[b + 1] = own[b] + Phi ends[b]. Reversed views make it run backwards."""
    n = Phi.shape[0]
    for b in range(ends.shape[0] - 1):
        for i in range(n):
            total = own[b, i]
            for k in range(n):
                total += Phi[i, k] * ends[b, k]
            ends[b + 1, i] = total


@routine
def _add_gradient(
    d_system: Matrix,
    d_noise: Matrix,
    sums: Matrix,
    XYV: Matrix,
    P: Matrix,
    gain: Matrix,
    LH: Matrix,
    steps: int,
) -> None:
    """The formulas of `adjoint`, summed over time. `sums` is the sum of [r; e] [a, u, y, r, e]'."""
    n = P.shape[0]
    p, known = LH.shape[0] - n, d_system.shape[1]
    H, X, Y = LH[n:], XYV[:, :n], XYV[:, n : 2 * n]
    with_state, with_self = sums[:, :n], sums[:, known + p :]
    HX = dot(H, X)
    add(with_state[:n], Y, 1.0)
    add(with_state[n:], HX, -1.0)
    add(with_self[:n, :n], XYV[:, 2 * n :], 1.0)
    add_product(with_self[:n, n:], Y, H.T, -1.0)
    add_product(with_self[n:, :n], H, Y.T, -1.0)
    add_product(with_self[n:, n:], HX, H.T, 1.0)
    add_identity(with_self[n:, n:], -steps)
    # The smoothed state is a + P [L; H]' [r; e], and T takes [r; e] to [r; d].
    add_product(with_state, with_self, dot(LH, P), 1.0)
    T = zeros(n + p, n + p)
    add_identity(T, 1.0)
    assign(T[n:, n:], gain[:p, :p].T, 1.0)
    add_product(T[n:, :n], T[n:, n:], gain[p : p + n, :p].T, -1.0)
    add_product(d_system, T, sums[:, :known], 1.0)
    add_product(d_noise, dot(T, with_self), T.T, 0.5)


@routine
def steady_tail(
    d_system: Matrix,
    d_noise: Matrix,
    rN: Matrix,
    slack: Matrix,
    system: Matrix,
    a: Matrix,
    P: Matrix,
    steady: Matrix,
    gain: Matrix,
    LH: Matrix,
    u: Data,
    y: Data,
) -> float:
    """The log-likelihood from x ~ N(a, P), or NaN if rounding would spoil it.

    Adds to the gradient and sets rN, as `adjoint.step_back` does. `slack` is the rounding error
    of the r that the sums used.
    """
    n, q, p, steps = P.shape[0], u.shape[1], y.shape[1], y.shape[0]
    stages = stretch(LH, steps)
    W, Delta, J = stages[-n:, n:], copy(P), zeros(n, n)
    add(Delta, steady, -1.0)
    log_determinant = invert_offset(J, Delta, W)
    Omega = dot(J, Delta)
    multiply(rN[:, 1:], J.T, W)
    if not amplification(Omega, rN[:, 1:], W, P, steady) < MAX_AMPLIFICATION:
        return math.nan

    segments, length = divide(steps, _LONGEST_BLOCK)
    blocks = -(-steps // length)
    r = n + q + p
    width = r + n + p
    last_r, last_a = length * width + r, (length + 1) * width
    totals = last_a + n
    work = aligned(totals + (n + p) * width)
    u_slots = slots_of((width + n, width, 1), length, q)
    y_slots = slots_of((width + n + q, width, 1), length, p)
    forward = _forward_map(system, gain, n)

    # A block's own share of a at its end and of r at its start, and a and r between blocks.
    own_a, own_r = zeros(segments * WIDTH, n), zeros(segments * WIDTH, n)
    true_a, true_r = zeros(segments * WIDTH + 1, n), zeros(segments * WIDTH + 1, n)
    clear(work, width, n)
    for segment in range(segments):
        _run_segment(work, forward, LH, u_slots, y_slots, u, y, segment)
        b = segment * WIDTH
        read_lanes(own_a[b : b + WIDTH], work, last_a)
        read_lanes(own_r[b : b + WIDTH], work, r)

    block, last_block = stretch(LH, length)[-n:], stretch(LH, steps - (blocks - 1) * length)[-n:]
    Phi, last = block[:, :n], blocks - 1
    assign(true_a[:1], a.T, 1.0)
    _scan(true_a[:blocks], own_a, Phi)
    add_product(own_r[:last], true_a[:last], block[:, n:], -1.0)
    add_product(own_r[last:blocks], true_a[last:blocks], last_block[:, n:], -1.0)
    _scan(true_r[blocks::-1], own_r[last::-1], Phi.T)
    multiply(rN[:, :1], J.T, true_r[:1].T)
    offset = dot(Delta, rN[:, :1])
    squares = inner(offset, rN[:, :1])
    add(true_a[:1], offset.T, 1.0)
    _scan(true_a[:blocks], own_a, Phi)

    # The sum of r a' cancels over time only if r answers to the innovations as they were rounded.
    # So r between blocks is found again, from this pass's innovations.
    clear(work, totals, (n + p) * width)
    for segment in range(segments - 1, -1, -1):
        b = segment * WIDTH
        write_lanes(work, width, true_a[b : b + WIDTH])
        _run_segment(work, forward, LH, u_slots, y_slots, u, y, segment)
        read_lanes(own_r[:WIDTH], work, r)
        _scan(true_r[b : b + WIDTH + 1][::-1], own_r[WIDTH - 1 :: -1], Phi.T)
        write_lanes(work, last_r, true_r[b + 1 : b + 1 + WIDTH])
        _run_backwards(work, LH, r, length)
        everything = (width, 1, width)
        accumulate(
            work, (totals, width, 1), (width + r, 1, width), everything, n + p, width, length
        )
    assign(slack, true_r[:1].T, 1.0)
    add(slack, rN[:, :1], -1.0)
    sums = zeros(n + p, width)
    add_lanes(sums, work, (totals, width, 1), 1.0)

    for i in range(n, n + p):
        squares += sums[i, r + i]
    _add_gradient(
        d_system, d_noise, sums, offset_moments(stages, steps, Omega), steady, gain, LH, steps
    )
    return steps * gain[0, -1] - 0.5 * (squares + log_determinant)
