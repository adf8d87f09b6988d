"""Where the square-root filter hands over to a fast path, to which one, and in what coordinates.

The fast paths hold covariances, not their roots. If the states' errors are nearly collinear, as
displacement and force are under a clean accelerometer, a covariance rounds away the very direction
that the sensor sees. The tail then runs on states x~, with x = T x~, whose errors are uncorrelated.
"""

import math

from lrf_pymc.compiled.jit import Data, Matrix, View, routine
from lrf_pymc.compiled.matrices import (
    add_identity,
    assign,
    copy,
    dot,
    inner,
    multiply,
    square_root,
    zeros,
)
from lrf_pymc.kalman.adjoint import SumsType
from lrf_pymc.kalman.model import Frame, FrameType
from lrf_pymc.kalman.riccati import steady_state, stretch
from lrf_pymc.kalman.squareroot import allocate, compute_gains
from lrf_pymc.kalman.steady import steady_tail
from lrf_pymc.kalman.varying import varying_tail

# The states are changed if others explain all but this share of one's variance.
_COLLINEAR = 0.02
# The head goes on, if that helps, while the tail would shrink its variance by more than this.
_BROAD = 2000.0
_HORIZON = 256


@routine
def _times_left(M: View, left: Matrix) -> None:
    """M = left M"""
    assign(M, dot(left, M), 1.0)


@routine
def _decorrelate(T: Matrix, inverse: Matrix, P: Matrix) -> bool:
    """If P is nearly singular, change T and its inverse from I so that P = T diagonal T'.

    T is a permuted triangle with a unit diagonal, so it has an inverse even where P has none.
    """
    n = P.shape[0]
    S, collinear = zeros(n, n), False
    if not square_root(S, P):
        return False
    for j in range(n):
        collinear |= S[j, j] ** 2 < _COLLINEAR * P[j, j]
    if not collinear:
        return False
    for j in range(n):
        for i in range(n):
            if i != j and S[j, j] > 0:
                T[i, j] = S[i, j] / S[j, j]
    # This is substitution: each round makes one more row exact.
    below = copy(T)
    add_identity(below, -1.0)
    for _ in range(n - 1):
        assign(inverse, dot(below, inverse), -1.0)
        add_identity(inverse, 1.0)
    return True


@routine
def frame_of(system: Matrix, noise: Matrix, n: int) -> Frame:
    T, inverse, root = zeros(n, n), zeros(n, n), zeros(n, n)
    add_identity(T, 1.0)
    add_identity(inverse, 1.0)
    settles, steady, gain, LH = steady_state(system, noise, n)
    if square_root(root, noise[:n, :n]) and _decorrelate(T, inverse, steady):
        system, noise = copy(system), copy(noise)
        assign(system[:, :n], dot(system[:, :n], T), 1.0)
        _times_left(system[:n], inverse)
        _times_left(root, inverse)
        multiply(noise[:n, :n], root, root.T)
        settles, steady, gain, LH = steady_state(system, noise, n)
    return Frame(T, inverse, system, noise, steady, gain, LH, settles)


@routine
def head_length(frame: FrameType, system: Matrix, noise: Matrix, S0: Matrix, y: Data) -> int:
    """The steps that bring a prior with the root S0 near the steady covariance."""
    n = S0.shape[0]
    done, head = 0, n + 1
    if not frame.settles:
        return head
    W, S = stretch(frame.LH, _HORIZON)[-n:, n:], copy(S0)
    while head < min(_HORIZON, y.shape[0]):
        gains, index, _ = allocate(head - done, n, y.shape[1])
        if not compute_gains(gains, index, S, system, noise, y[done:head]):
            break
        root = dot(frame.inverse, S)
        if inner(root, dot(W, root)) < _BROAD:
            break
        done, head = head, 2 * head
    return head


@routine
def _has_gaps(y: Data) -> bool:
    flat, gaps = y.reshape(y.size), False
    for k in range(y.size):
        gaps |= math.isnan(flat[k])
    return gaps


@routine
def run_tail(out: SumsType, frame: FrameType, m: Matrix, root: Matrix, u: Data, y: Data) -> float:
    """The log-likelihood from x ~ N(m, root root'), or NaN if rounding would spoil it.

    Fills `out`, which must be zero, for `adjoint.step_back` to go on from.
    """
    n = root.shape[0]
    (d_system, d_noise, rN, mG, slack), T, inverse = out, frame.T, frame.inverse
    a, S = dot(inverse, m), dot(inverse, root)
    if frame.settles and not _has_gaps(y):
        value = steady_tail(out, frame, a, dot(S, S.T), u, y)
    else:
        value = varying_tail(out, frame, a, dot(S, S.T), u, y)
    multiply(mG[:, :1], S.T, rN[:, :1])
    multiply(mG[:, 1:], rN[:, 1:], S)
    back = copy(inverse.T)
    _times_left(d_system[:, :n].T, T)
    _times_left(d_system[:n], back)
    _times_left(d_noise[:n], back)
    _times_left(d_noise[:, :n].T, back)
    _times_left(rN, back)
    _times_left(rN[:, 1:].T, back)
    _times_left(mG[:, 1:], back)
    _times_left(slack, back)
    return value
