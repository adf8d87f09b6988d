"""The likelihood and gradient of a record without gaps, at a fixed gain from its first step.

The filter starts at the steady covariance, and the difference from the true one is integrated out
as an offset (see `riccati`), so a slow mode costs no more than a fast one. What is left is linear
(see `recursions`).

A first pass runs every block from a = 0 and r = 0. A short scan over the blocks then gives each its
true ends. A second pass runs from those, and sums the products that the gradient needs.
"""

import math

from lrf_pymc.compiled.jit import Data, Input, Matrix, View, routine
from lrf_pymc.compiled.lanes import WIDTH
from lrf_pymc.compiled.matrices import (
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
from lrf_pymc.kalman import riccati
from lrf_pymc.kalman.adjoint import SumsType
from lrf_pymc.kalman.blocks import (
    accumulate,
    add_lanes,
    clear,
    divide,
    read_lanes,
    slots_of,
    write_lanes,
)
from lrf_pymc.kalman.model import FrameType
from lrf_pymc.kalman.recursions import flushed, run_backwards, run_segment, step_of
from lrf_pymc.kalman.riccati import amplification, invert_offset, offset_moments, stretch

# Longer blocks shorten the scan; shorter ones stay nearer the processor.
_LONGEST_BLOCK = 48


@routine
def _scan(ends: View, own: Input, Phi: Input) -> None:
    """ends[b + 1] = own[b] + Phi ends[b]. Reversed views make it run backwards."""
    n = Phi.shape[0]
    for b in range(ends.shape[0] - 1):
        for i in range(n):
            total = own[b, i]
            for k in range(n):
                total += Phi[i, k] * ends[b, k]
            ends[b + 1, i] = flushed(total)


@routine
def _add_gradient(
    out: SumsType, sums: Matrix, XYV: Matrix, P: Matrix, gain: Matrix, LH: Matrix, steps: int
) -> None:
    """The formulas of `adjoint`, summed over time. `sums` is the sum of [r; e] [a, u, r, e]'."""
    n = P.shape[0]
    p, known = LH.shape[0] - n, out.d_system.shape[1]
    H, X, Y = LH[n:], XYV[:, :n], XYV[:, n : 2 * n]
    with_state, with_self = sums[:, :n], sums[:, known:]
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
    add_product(out.d_system, T, sums[:, :known], 1.0)
    add_product(out.d_noise, dot(T, with_self), T.T, 0.5)


@routine
def steady_tail(out: SumsType, frame: FrameType, a: Matrix, P: Matrix, u: Data, y: Data) -> float:
    """The log-likelihood from x ~ N(a, P), or NaN if rounding would spoil it.

    Adds to the gradient and sets rN, as `adjoint.step_back` does. `slack` is the rounding error
    of the r that the sums used.
    """
    n, q, p, steps = P.shape[0], u.shape[1], y.shape[1], y.shape[0]
    rN, slack, steady, gain, LH = out.rN, out.slack, frame.steady, frame.gain, frame.LH
    stages = stretch(LH, steps)
    W, Delta, J = stages[-n:, n:], copy(P), zeros(n, n)
    add(Delta, steady, -1.0)
    log_determinant = invert_offset(J, Delta, W)
    Omega = dot(J, Delta)
    multiply(rN[:, 1:], J.T, W)
    if not amplification(Omega, rN[:, 1:], W, P, steady) < riccati.MAX_AMPLIFICATION:
        return math.nan

    segments, length = divide(steps, _LONGEST_BLOCK)
    blocks, step = -(-steps // length), step_of(frame.system, gain, LH, length)
    e, r, width = p + q + n, 2 * p + q + n, 2 * p + q + 2 * n
    last_r, last_a = length * width + r, (length + 1) * width + p + q
    totals, span = last_a + n, width - p
    work = aligned(totals + (n + p) * span)
    u_slots = slots_of((width + p, width, 1), length, q)
    y_slots = slots_of((width, width, 1), length, p)
    block, last_block = stretch(LH, length)[-n:], stretch(LH, steps - (blocks - 1) * length)[-n:]
    Phi, last = block[:, :n], blocks - 1

    # A block's own share of a at its end and of r at its start, and a and r between blocks.
    own_a, own_r = zeros(segments * WIDTH, n), zeros(segments * WIDTH, n)
    true_a, true_r = zeros(segments * WIDTH + 1, n), zeros(segments * WIDTH + 1, n)
    change, pull = zeros(blocks, n), zeros(blocks, n)
    assign(true_a[:1], a.T, 1.0)
    for _ in range(2):
        for segment in range(segments):
            run_segment(work, step, true_a, u_slots, y_slots, u, y, segment, segment + 1)
            b = segment * WIDTH
            read_lanes(own_a[b : b + WIDTH], work, last_a)
            read_lanes(own_r[b : b + WIDTH], work, r)
        add(own_a[:last], true_a[1:blocks], -1.0)
        _scan(change, own_a, Phi)
        add(true_a[:blocks], change, 1.0)
        multiply(pull[:last], change[:last], block[:, n:])
        multiply(pull[last:], change[last:], last_block[:, n:])
        if inner(change, pull) < riccati.FAR * blocks:
            break
    add(own_r[:blocks], pull, -1.0)
    _scan(true_r[blocks::-1], own_r[last::-1], Phi.T)
    multiply(rN[:, :1], J.T, true_r[:1].T)
    multiply(change[:1].T, Delta, rN[:, :1])
    squares = inner(change[:1].T, rN[:, :1])
    _scan(change, zeros(blocks, n), Phi)
    add(true_a[:blocks], change, 1.0)

    # The sum of r a' cancels over time only if r answers to the innovations as they were rounded.
    # So r between blocks is found again, from this pass's innovations.
    clear(work, totals, (n + p) * span)
    for segment in range(segments - 1, -1, -1):
        b = segment * WIDTH
        run_segment(work, step, true_a, u_slots, y_slots, u, y, segment, segment - 1)
        read_lanes(own_r[:WIDTH], work, r)
        _scan(true_r[b : b + WIDTH + 1][::-1], own_r[WIDTH - 1 :: -1], Phi.T)
        write_lanes(work, last_r, true_r[b + 1 : b + 1 + WIDTH])
        run_backwards(work, step, n)
        left, right = (width + e, 1, width), (width + p, 1, width)
        accumulate(work, (totals, span, 1), left, right, n + p, span, length)
    assign(slack, true_r[:1].T, 1.0)
    add(slack, rN[:, :1], -1.0)
    found, sums = zeros(n + p, span), zeros(n + p, span)
    add_lanes(found[n:], work, (totals, span, 1), 1.0)
    add_lanes(found[:n], work, (totals + p * span, span, 1), 1.0)
    for to, source, size in ((0, q, n), (n, 0, q), (n + q, r - p, n), (span - p, e - p, p)):
        assign(sums[:, to : to + size], found[:, source : source + size], 1.0)

    for i in range(n, n + p):
        squares += sums[i, n + q + i]
    _add_gradient(out, sums, offset_moments(stages, steps, Omega), steady, gain, LH, steps)
    return steps * gain[0, -1] - 0.5 * (squares + log_determinant)
