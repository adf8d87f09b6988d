"""The fixed-gain filter over blocks of time, which is linear in the data:

    e = Z (y - D u - C a)        a+ = A a + B u + K e        r- = H' e + L' r

A step's lane vectors are [y (p), u (q), a (n), e (p), r (n)], so that each of the three recursions
reads one contiguous run.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numba import types

from lrf_pymc.compiled.jit import Data, Index, Input, Matrix, Stack, Vector, jitted, routine
from lrf_pymc.compiled.lanes import WIDTH, address, muladd, splat
from lrf_pymc.compiled.matrices import add_product, assign, multiply, zeros
from lrf_pymc.kalman import blocks
from lrf_pymc.kalman.blocks import apply, clear, load_segment, tiled, transform, write_lanes


class Step(NamedTuple):
    """The three recursions, and the length of a block. Step t is row t + 1 of the work space, so
    that r has a row to end in."""

    innovation: Matrix  # [y, u, a] to e
    forward: Stack  # [u, a, e] to a+
    backward: Stack  # [e, r] to r-
    share: Stack  # for each output, its e over a block to r at the block's start
    length: int


_Step = Annotated[
    Step,
    types.NamedTuple([types.float64[:, ::1], *[types.float64[:, :, ::1]] * 3, types.int64], Step),
]


@jitted(inline="always")
def flushed(x: float) -> float:
    """A decaying number would become subnormal, which is slow on many processors."""
    return 0.0 if abs(x) < 1e-200 else x


@routine
def _fill_share(share: Matrix, scratch: Matrix, LH: Matrix) -> None:
    """Column t is (H L^t)', with each output's n rows padded as `tiled` pads them."""
    n, p = LH.shape[1], scratch.shape[1]
    now, later, rows = scratch[:n], scratch[n:], share.shape[0] // p
    assign(now, LH[n:].T, 1.0)
    for t in range(share.shape[1]):
        for j in range(p):
            for i in range(rows):
                share[j * rows + i, t] = now[min(i, n - 1), j] = flushed(now[min(i, n - 1), j])
        multiply(later, LH[:n].T, now)
        now, later = later, now


@routine
def step_of(system: Matrix, gain: Matrix, LH: Matrix, length: int) -> Step:
    """Folding e into a+ would save a little time, and round a by the gain times y."""
    n = LH.shape[1]
    p, q = system.shape[0] - n, system.shape[1] - n
    innovation, forward, backward = zeros(p, p + q + n), zeros(n, q + n + p), zeros(n, p + n)
    assign(innovation[:, :p], gain[:p, :p], 1.0)
    add_product(innovation[:, p : p + q], gain[:p, :p], system[n:, n:], -1.0)
    assign(innovation[:, p + q :], LH[n:], -1.0)
    assign(forward[:, :q], system[:n, n:], 1.0)
    assign(forward[:, q : q + n], system[:n, :n], 1.0)
    assign(forward[:, q + n :], gain[p : p + n, :p], 1.0)
    assign(backward[:, :p], LH[n:].T, 1.0)
    assign(backward[:, p:], LH[:n].T, 1.0)
    share = zeros(-(-n // 4) * 4 * p, length)
    _fill_share(share, zeros(2 * n, p), LH)
    return Step(innovation, tiled(forward), tiled(backward), tiled(share), length)


@routine
def _run_forwards(work: Vector, step: _Step, n: int, u: Data, y: Data, upcoming: int) -> None:
    v = address(work)
    p, e = step.innovation.shape
    width = e + p + n
    for t in range(1, step.length + 1):
        blocks.foresee(u, upcoming, step.length, t - 1)
        blocks.foresee(y, upcoming, step.length, t - 1)
        row = t * width
        for i in range(p):
            total = splat(0.0)
            for k in range(e):
                total = muladd(step.innovation[np.uint64(i), np.uint64(k)], v[row + k], total)
            v[row + e + i] = total
        apply(v, row + width + e - n, 1, step.forward, row + p, 1, n)


@routine
def run_backwards(work: Vector, step: _Step, n: int) -> None:
    p, e = step.innovation.shape
    width = e + p + n
    last = step.length * width + e
    transform(work, (last + p - width, 1, -width), step.backward, (last, 1, -width), n, step.length)


@routine
def run_segment(
    work: Vector,
    step: _Step,
    starts: Input,
    u_slots: Index,
    y_slots: Index,
    u: Data,
    y: Data,
    segment: int,
    upcoming: int,
) -> None:
    """Run a forwards from the blocks' `starts`, and leave their own share of r in row 0."""
    (p, e), n, length = step.innovation.shape, starts.shape[1], step.length
    width = e + p + n
    write_lanes(work, width + e - n, starts[segment * WIDTH : (segment + 1) * WIDTH])
    load_segment(work, u_slots, u, segment, 0.0)
    load_segment(work, y_slots, y, segment, 0.0)
    _run_forwards(work, step, n, u, y, upcoming)
    # Steps beyond the end of the record have no innovation.
    for lane in range(WIDTH):
        for t in range(max(0, y.shape[0] - (segment * WIDTH + lane) * length), length):
            for i in range(p):
                work[((t + 1) * width + e + i) * WIDTH + lane] = 0.0
    v, tiles = address(work), len(step.share) // p
    clear(work, e + p, n)
    for j in range(p):
        apply(v, 0, 1, step.share[j * tiles : (j + 1) * tiles], width + e + j, width, n)
        for i in range(n):
            v[e + p + i] += v[i]
