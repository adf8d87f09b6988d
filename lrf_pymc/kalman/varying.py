"""The likelihood and gradient with a gain that varies, for gaps or where nothing settles.

Every lane runs a whole covariance filter over its block of time. A first pass starts each block
from a guess at its a and P, and tracks how it responds to an offset (see `riccati`). A scan over
the blocks then gives each its true a and P at the start, and its true r and N at the end. A second
pass runs forwards and backwards from those.

A step forms the joint distribution of [x+; y], with mean `system` [a; u] and covariance
Sigma = U [A; C]' + `noise`, where U = [A; C] P. It then conditions on one output at a time:

    z = Sigma[j, j]^-1/2, or 0 if missing        e = z (y[j] - mean[j])        k = z Sigma[:, j]
    mean += k e                                  Sigma -= k k'
"""

import math
from typing import Annotated, NamedTuple

from numba import types

from lrf_pymc.compiled import lanes
from lrf_pymc.compiled.jit import Data, Matrix, Stack, Vector, jitted, routine
from lrf_pymc.compiled.lanes import WIDTH, Lanes, absolute, address, greater, splat
from lrf_pymc.compiled.matrices import (
    add,
    add_product,
    aligned,
    assign,
    inner,
    multiply,
    symmetrise,
    zeros,
)
from lrf_pymc.kalman.adjoint import SumsType
from lrf_pymc.kalman.blocks import (
    accumulate,
    add_lanes,
    clear,
    divide,
    foresee,
    load_segment,
    read_lanes,
    slots_of,
    tiled,
    transform,
    write_lanes,
)
from lrf_pymc.kalman.model import FrameType
from lrf_pymc.kalman.riccati import FAR, MAX_AMPLIFICATION, amplification, invert_offset
from lrf_pymc.kalman.squareroot import HALF_LOG_TAU

_LONGEST_BLOCK = 192
# A first pass whose scan amplifies rounding by more than this runs again from its own answer.
_ROUGH = 1e4


class Places(NamedTuple):
    """Sizes, and where each array of lane vectors starts. m is n + p; matrices are in C order."""

    n: int
    q: int
    p: int
    length: int
    state: int  # [a P] (n, 1 + n), then [s W] and [0 Phi] or [r N], of the same shape
    joint: int  # [mean, Sigma, [A; C] Phi] (m, 1 + m + n); backwards, its adjoint
    scratch: int  # (m, n + 1)
    totals: int  # log-likelihood, squared amplification, then [d_system, d_noise] (m, n + q + m)
    data: int  # for each step: a, u, y
    saved: int  # for each step: U (m, n), the diagonal of Sigma (m), and [z, e, k] (p, 2 + m)
    end: int


_Places = Annotated[Places, types.NamedUniTuple(types.int64, len(Places._fields), Places)]


@jitted(inline="always")
def _half_log(product: Lanes) -> Lanes:
    """Infinite near underflow, where a product has lost digits, so that the path is refused."""
    return 0.5 * lanes.log(product * greater(product, 1e-290))


@routine
def _lay_out(n: int, q: int, p: int, length: int) -> Places:
    m = n + p
    joint = 3 * n * (1 + n)
    scratch = joint + m * (1 + m + n)
    totals = scratch + m * (n + 1)
    data = totals + 2 + m * (n + q + m)
    saved = data + length * (n + q + p)
    end = saved + length * (m * n + m + p * (2 + m))
    return Places(n, q, p, length, 0, joint, scratch, totals, data, saved, end)


@routine
def _forwards(
    work: Vector,
    at: _Places,
    system: Stack,
    AC: Stack,
    noise: Matrix,
    u: Data,
    y: Data,
    segment: int,
    first_pass: bool,
) -> None:
    """Filter a segment. The first pass tracks Phi, W and s = sum (H Phi)' e; the second saves."""
    v = address(work)
    n, q, p = at.n, at.q, at.p
    m, row, wide = n + p, 1 + n, 1 + 2 * n + p
    mean, Sigma, response = at.joint, at.joint + 1, at.joint + 1 + m
    P, sW, Phi = at.state + 1, at.state + n * row, at.state + 2 * n * row + 1
    loglik, product, factors = splat(0.0), splat(1.0), 0
    upcoming = segment + 1 if first_pass else segment - 1
    for t in range(at.length):
        foresee(u, upcoming, at.length, t)
        foresee(y, upcoming, at.length, t)
        a = at.data + t * (m + q)
        U = at.saved + (0 if first_pass else t * ((at.end - at.saved) // at.length))
        for i in range(n):
            v[a + i] = v[at.state + i * row]
        transform(work, (mean, wide, 0), system, (a, 1, 0), m, 1)
        transform(work, (U, n, 1), AC, (P, row, 1), m, n)
        transform(work, (Sigma, wide, 1), AC, (U, 1, n), m, m)
        if first_pass:
            transform(work, (response, wide, 1), AC, (Phi, row, 1), m, n)
        for i in range(m):
            for c in range(i + 1):
                v[Sigma + i * wide + c] += noise[i, c]
            v[U + m * n + i] = v[Sigma + i * wide + i]

        # The last output goes first, so that the lower triangle that is left only shrinks.
        for j in range(m - 1, n - 1, -1):
            zek = U + m * n + m + (j - n) * (2 + m)
            seen = greater(absolute(v[a + q + j]), -1.0)
            variance = seen * v[Sigma + j * wide + j] + (1.0 - seen)
            z = seen / lanes.sqrt(variance)
            e = z * (lanes.maximum(-1e300, v[a + q + j]) - v[mean + j * wide])
            v[zek], v[zek + 1] = z, e
            for i in range(j):
                k = v[zek + 2 + i] = z * v[Sigma + j * wide + i]
                v[mean + i * wide] += k * e
                for c in range(i + 1):
                    v[Sigma + i * wide + c] -= k * v[zek + 2 + c]
            if first_pass:
                for c in range(n):
                    h = v[at.scratch + c] = z * v[response + j * wide + c]
                    v[sW + c * row] += h * e
                    for i in range(c + 1):
                        v[sW + c * row + 1 + i] += h * v[at.scratch + i]
                    for i in range(j):
                        v[response + i * wide + c] -= v[zek + 2 + i] * h
            else:
                # Logarithms are dear, so one serves several variances.
                loglik -= 0.5 * e * e + HALF_LOG_TAU * seen
                product, factors = product * variance, factors + 1
                if factors == 6:
                    loglik, product, factors = loglik - _half_log(product), splat(1.0), 0

        for i in range(n):
            v[at.state + i * row] = v[mean + i * wide]
            for c in range(i + 1):
                v[P + i * row + c] = v[P + c * row + i] = v[Sigma + i * wide + c]
            if first_pass:
                for c in range(n):
                    # Subnormal numbers are slow on many processors.
                    entry = v[response + i * wide + c]
                    v[Phi + i * row + c] = entry * greater(absolute(entry), 1e-100)
    for i in range(n if first_pass else 0):
        for c in range(i):
            v[sW + c * row + 1 + i] = v[sW + i * row + 1 + c]
    v[at.totals] += loglik - _half_log(product)


@routine
def _own_share(work: Vector, at: _Places, ACt: Stack) -> None:
    """Carry r alone back from zero, and leave it in the scratch space."""
    v = address(work)
    n, m, rho = at.n, at.n + at.p, at.joint
    clear(work, at.scratch, n)
    for t in range(at.length - 1, -1, -1):
        U = at.saved + t * ((at.end - at.saved) // at.length)
        for i in range(n):
            v[rho + i] = v[at.scratch + i]
        for j in range(n, m):
            zek = U + m * n + m + (j - n) * (2 + m)
            slope = v[zek + 1]
            for i in range(j):
                slope -= v[zek + 2 + i] * v[rho + i]
            v[rho + j] = v[zek] * slope
        transform(work, (at.scratch, 1, 0), ACt, (rho, 1, 0), n, 1)


@routine
def _backwards(work: Vector, at: _Places, ACt: Stack) -> None:
    """Carry [r N] back over a segment, adding to the totals.

    rho and M are the gradient and the negative Hessian with respect to the joint mean.
    """
    v = address(work)
    n, q, p = at.n, at.q, at.p
    m, row, wide, span = n + p, 1 + n, 1 + 2 * n + p, 2 * n + q + p
    rho, M, rN, gradient = at.joint, at.joint + 1, at.state + n * row, at.totals + 2
    for t in range(at.length - 1, -1, -1):
        a = at.data + t * (m + q)
        U = at.saved + t * ((at.end - at.saved) // at.length)
        for i in range(n):
            v[rho + i * wide] = v[rN + i * row]
            for c in range(i + 1):
                v[M + i * wide + c] = v[M + c * wide + i] = v[rN + i * row + 1 + c]
        for j in range(n, m):
            zek = U + m * n + m + (j - n) * (2 + m)
            z, slope, curvature = v[zek], v[zek + 1], splat(1.0)
            for i in range(j):
                total = splat(0.0)
                for c in range(j):
                    total -= v[M + i * wide + c] * v[zek + 2 + c]
                v[M + i * wide + j] = v[M + j * wide + i] = z * total
                slope -= v[zek + 2 + i] * v[rho + i * wide]
                curvature -= v[zek + 2 + i] * total
            v[rho + j * wide], v[M + j * wide + j] = z * slope, z * z * curvature

        transform(work, (at.scratch, 1, n), ACt, (rho, wide, 1), n, 1 + m)
        for i in range(n):
            v[rN + i * row] = v[at.scratch + i]
        transform(work, (rN + 1, row, 1), ACt, (at.scratch + n, n, 1), n, n)

        # With M replaced by rho rho' - M: d_noise += M / 2, and d_system += rho [a; u]' + [M U, 0].
        growth = splat(0.0)
        for i in range(m):
            slope = v[rho + i * wide]
            growth += absolute(v[M + i * wide + i] * v[U + m * n + i])
            for c in range(m):
                entry = v[M + i * wide + c] = slope * v[rho + c * wide] - v[M + i * wide + c]
                v[gradient + i * span + n + q + c] += entry
            for c in range(n + q):
                v[gradient + i * span + c] += slope * v[a + c]
        accumulate(work, (gradient, span, 1), (M, wide, 1), (U, 1, n), m, n, m)
        v[at.totals + 1] += growth * growth


@routine
def _join(ends: Matrix, free: Matrix, guesses: Matrix, n: int, blocks: int) -> tuple[float, float]:
    """Scan the blocks. Returns how rounding grew, and how far out the guessed means were.

    Row b of `free` is block b's [a P], [s W] and [0 Phi], from a first pass that started at row b
    of `guesses`. Row b of `ends` becomes [a P] and [r N] at its start, given [a P] in row 0. All
    but r are final.
    """
    passes, starts = free.reshape(-1, 3, n, 1 + n), ends.reshape(-1, 2, n, 1 + n)
    guessed = guesses.reshape(-1, n, 1 + n)
    miss, vector = zeros(n, 1 + n), zeros(n, 1)
    J, Omega, half = zeros(n, n), zeros(n, n), zeros(n, n)
    Delta, worst, distance = miss[:, 1:], 0.0, 0.0
    for b in range(blocks):
        aP, rN, after = starts[b, 0], starts[b, 1], starts[b + 1, 0]
        sW, Phi = passes[b, 1], passes[b, 2, :, 1:]
        assign(miss, aP, 1.0)
        add(miss, guessed[b], -1.0)
        invert_offset(J, Delta, sW[:, 1:])
        multiply(Omega, J, Delta)
        multiply(vector, sW[:, 1:], miss[:, :1])
        distance += inner(vector, miss[:, :1])
        add(sW[:, :1], vector, -1.0)
        multiply(rN, J.T, sW)
        growth = amplification(Omega, rN[:, 1:], sW[:, 1:], aP[:, 1:], guessed[b, :, 1:])
        if not growth < MAX_AMPLIFICATION:
            return math.inf, distance
        worst = max(worst, growth)
        if b < blocks - 1:
            assign(after, passes[b, 0], 1.0)
            assign(vector, miss[:, :1], 1.0)
            add_product(vector, Delta, rN[:, :1], 1.0)
            add_product(after[:, :1], Phi, vector, 1.0)
            multiply(half, Phi, Omega)
            add_product(after[:, 1:], half, Phi.T, 1.0)
            symmetrise(after[:, 1:])
            # From here on, Phi is that of the true filter.
            multiply(half, Phi, J)
            assign(Phi, half, 1.0)
    for b in range(blocks - 2, -1, -1):
        rN, later, Phi = starts[b, 1], starts[b + 1, 1], passes[b, 2, :, 1:]
        multiply(half, later[:, 1:], Phi)
        add_product(rN[:, 1:], Phi.T, half, 1.0)
    return worst, distance / blocks


@routine
def varying_tail(out: SumsType, frame: FrameType, a: Matrix, P: Matrix, u: Data, y: Data) -> float:
    """The log-likelihood from x ~ N(a, P), or NaN if rounding would spoil it.

    Adds to the gradient and sets rN, as `adjoint.step_back` does. Any `reference` covariance gives
    the same answer, but one near the filter's own gives the least rounding.
    """
    n, q, p, steps = P.shape[0], u.shape[1], y.shape[1], y.shape[0]
    system, noise, reference = frame.system, frame.noise, frame.steady if frame.settles else P
    segments, length = divide(steps, _LONGEST_BLOCK)
    at, size = _lay_out(n, q, p, length), n * (1 + n)
    work = aligned(at.end)
    clear(work, at.totals, at.data - at.totals)
    u_slots = slots_of((at.data + n, n + q + p, 1), length, q)
    y_slots = slots_of((at.data + n + q, n + q + p, 1), length, p)

    whole, AC, ACt = tiled(system), tiled(system[:, :n]), tiled(system[:, :n].T)

    free, ends = zeros(segments * WIDTH, 3 * size), zeros(segments * WIDTH + 1, 2 * size)
    guesses, blocks = zeros(segments * WIDTH, size), -(-steps // length)
    fresh = zeros(WIDTH, 2 * size)
    for i in range(n):
        ends[0, i * (1 + n)] = a[i, 0]
        for j in range(n):
            ends[0, i * (1 + n) + 1 + j] = P[i, j]
            for b in range(segments * WIDTH):
                guesses[b, i * (1 + n) + 1 + j] = reference[i, j]
        for lane in range(WIDTH):
            fresh[lane, size + i * (1 + n) + 1 + i] = 1.0
    for _ in range(2):
        for segment in range(segments):
            b = segment * WIDTH
            load_segment(work, u_slots, u, segment, 0.0)
            load_segment(work, y_slots, y, segment, math.nan)
            write_lanes(work, at.state, guesses[b : b + WIDTH])
            write_lanes(work, at.state + size, fresh)
            _forwards(work, at, whole, AC, noise, u, y, segment, True)
            read_lanes(free[b : b + WIDTH], work, at.state)
        growth, distance = _join(ends, free, guesses, n, blocks)
        if growth == math.inf:
            return math.nan
        if growth < _ROUGH and distance < FAR:
            break
        assign(guesses[:blocks], ends[:blocks, :size], 1.0)

    # As in `steady`, r between blocks is found again from this pass's innovations.
    r, passes = ends[:, size :: 1 + n], free.reshape(-1, 3, n, 1 + n)
    for segment in range(segments - 1, -1, -1):
        b = segment * WIDTH
        load_segment(work, u_slots, u, segment, 0.0)
        load_segment(work, y_slots, y, segment, math.nan)
        write_lanes(work, at.state, ends[b : b + WIDTH, :size])
        _forwards(work, at, whole, AC, noise, u, y, segment, False)
        _own_share(work, at, ACt)
        read_lanes(r[b : b + WIDTH], work, at.scratch)
        for k in range(min(b + WIDTH, blocks - 1) - 1, b - 1, -1):
            add_product(r[k : k + 1], r[k + 1 : k + 2], passes[k, 2, :, 1:], 1.0)
        write_lanes(work, at.state + size, ends[b + 1 : b + 1 + WIDTH, size:])
        _backwards(work, at, ACt)
    totals, span = zeros(1, 2), 2 * n + q + p
    add_lanes(totals, work, (at.totals, 0, 1), 1.0)
    if not math.sqrt(totals[0, 1] / steps) < MAX_AMPLIFICATION:
        return math.nan
    add_lanes(out.d_system, work, (at.totals + 2, span, 1), 1.0)
    add_lanes(out.d_noise, work, (at.totals + 2 + n + q, span, 1), 0.5)
    assign(out.rN, ends[0, size:].reshape(n, 1 + n), 1.0)
    return totals[0, 0]
