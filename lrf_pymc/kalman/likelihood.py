"""The log-likelihood and its gradient in one call, by the fastest path that keeps its digits.

The square-root filter takes the head of the record, where a broad or singular prior needs it. The
tail goes to `steady` if it has no gaps and the covariance has a fixed point, and otherwise to
`varying`. Either refuses if rounding would grow too much; the head then grows, at worst to the
whole record.
"""

import math

import numpy as np

from lrf_pymc.compiled.jit import Data, Input, InputVector, Matrix, exported, routine
from lrf_pymc.compiled.matrices import (
    add_product,
    assign,
    copy,
    finite,
    square_root,
    symmetrise,
    zeros,
)
from lrf_pymc.kalman.adjoint import Sums, SumsType, sharpen, step_back
from lrf_pymc.kalman.model import FrameType
from lrf_pymc.kalman.squareroot import allocate, chunk_length, compute_gains, filter_means
from lrf_pymc.kalman.tail import frame_of, head_length, run_tail

_SHORTEST_TAIL = 32


@routine
def _blank(n: int, q: int, p: int) -> Sums:
    d_system, d_noise = zeros(n + p, n + q), zeros(n + p, n + p)
    return Sums(d_system, d_noise, zeros(n, 1 + n), zeros(n, 1 + n), zeros(n, 1))


@routine
def _blank_row(y: Input, t: int) -> bool:
    blank = True
    for k in range(y.shape[1]):
        blank &= math.isnan(y[t, k])
    return blank


@routine
def _evaluate(
    out: SumsType,
    system: Matrix,
    noise: Matrix,
    frame: FrameType,
    m0: Matrix,
    S0: Matrix,
    u: Data,
    y: Data,
    head: int,
) -> float:
    """The log-likelihood: -inf if there is no density, and NaN if the tail refuses."""
    n, p = m0.shape[0], y.shape[1]
    length = max(1, min(head, chunk_length(n, p)))
    chunks = (head + length - 1) // length
    gains, index, track = allocate(length, n, p)
    starts = zeros(chunks * n, 1 + n)
    a, S = copy(m0), copy(S0)
    loglik = 0.0
    for c in range(chunks):
        first, last = c * length, min(head, (c + 1) * length)
        assign(starts[c * n : (c + 1) * n, :1], a, 1.0)
        assign(starts[c * n : (c + 1) * n, 1:], S, 1.0)
        if not compute_gains(gains, index, S, system, noise, y[first:last]):
            return -math.inf
        loglik += filter_means(track, a, gains, index, system, u[first:last], y[first:last])
    if not math.isfinite(loglik):
        return -math.inf
    if head < y.shape[0]:
        loglik += run_tail(out, frame, a, S, u[head:], y[head:])
        if not (math.isfinite(loglik) and finite(out.d_system) and finite(out.d_noise)):
            return math.nan
    scratch = zeros(n + p, 2 + 3 * n + 2 * p)
    for c in range(chunks - 1, -1, -1):
        first, last = c * length, min(head, (c + 1) * length)
        if c < chunks - 1:
            assign(a, starts[c * n : (c + 1) * n, :1], 1.0)
            assign(S, starts[c * n : (c + 1) * n, 1:], 1.0)
            compute_gains(gains, index, S, system, noise, y[first:last])
            filter_means(track, a, gains, index, system, u[first:last], y[first:last])
        step_back(out, system, gains, index, track, u[first:last], scratch)
    sharpen(out.rN, out.mG, S0)
    return loglik


@exported
def value_and_gradient(
    A: Input,
    B: Input,
    C: Input,
    D: Input,
    Q: Input,
    R: Input,
    m0: InputVector,
    P0: Input,
    u: Input,
    y: Input,
    fast: bool,
) -> tuple:
    """The value, its eight gradients, and how many steps the square-root filter took.

    Without `fast` it takes them all, which is the reference that the other paths are tested on.
    """
    n, q, p, steps = A.shape[0], u.shape[1], y.shape[1], y.shape[0]
    if not (
        A.shape[1] == B.shape[0] == C.shape[1] == Q.shape[0] == Q.shape[1] == n > 0
        and m0.shape[0] == P0.shape[0] == P0.shape[1] == n
        and C.shape[0] == D.shape[0] == R.shape[0] == R.shape[1] == p > 0
        and B.shape[1] == D.shape[1] == q
        and u.shape[0] == steps
    ):
        raise ValueError(
            "Shapes must be A, Q, P0 (n, n); B (n, q); C (p, n); D (p, q); R (p, p); m0 (n,); "
            "u (N, q); y (N, p)."
        )
    system, noise = zeros(n + p, n + q), zeros(n + p, n + p)
    assign(system[:n, :n], A, 1.0)
    assign(system[:n, n:], B, 1.0)
    assign(system[n:, :n], C, 1.0)
    assign(system[n:, n:], D, 1.0)
    assign(noise[:n, :n], Q, 1.0)
    assign(noise[n:, n:], R, 1.0)
    symmetrise(noise)
    mean, P, S = zeros(n, 1), copy(P0), zeros(n, n)
    for i in range(n):
        mean[i, 0] = m0[i]
    symmetrise(P)
    out, loglik, head = _blank(n, q, p), -math.inf, steps
    if finite(system) and square_root(S, P):
        # Rows after the last reading say nothing, and as a gap they would cost the fastest path.
        while steps > 1 and _blank_row(y, steps - 1):
            steps -= 1
        inputs, outputs = np.ascontiguousarray(u)[:steps], np.ascontiguousarray(y)[:steps]
        frame = frame_of(system, noise, n)
        head = head_length(frame, system, noise, S, outputs) if fast else steps
        while True:
            if steps - head < _SHORTEST_TAIL:
                head = steps
            loglik = _evaluate(out, system, noise, frame, mean, S, inputs, outputs, head)
            if head == steps or not math.isnan(loglik):
                break
            head, out = 8 * head, _blank(n, q, p)
    d_system, d_noise, rN, _, _ = out
    assign(P, rN[:, 1:], -0.5)
    add_product(P, rN[:, :1], rN[:, :1].T, 0.5)
    if not (math.isfinite(loglik) and finite(d_system) and finite(d_noise) and finite(P)):
        loglik, P = -math.inf, zeros(n, n)
        d_system, d_noise, rN, _, _ = _blank(n, q, p)
    symmetrise(d_noise)
    symmetrise(P)
    return (
        loglik,
        copy(d_system[:n, :n]),
        copy(d_system[:n, n:]),
        copy(d_system[n:, :n]),
        copy(d_system[n:, n:]),
        copy(d_noise[:n, :n]),
        copy(d_noise[n:, n:]),
        copy(rN[:, :1].T)[0],
        P,
        head if head < steps else y.shape[0],
    )
