"""A compiled extended filter, run forwards along a record and then backwards for its gradient.

The backward pass is reverse-mode differentiation of the filter's own arithmetic, so its cost does
not grow with the number of parameters. A long record is run a stretch at a time, from the
checkpoints of Griewank and Walther (2008), "Evaluating Derivatives", chapter 12.
"""

import math
from collections.abc import Sequence

import numpy as np

from lrf_pymc.compiled.blocks import block_of_each_row
from lrf_pymc.compiled.jit import Data, Index, Input, InputVector, Matrix, Vector, exported, routine
from lrf_pymc.compiled.linking import integer_at, invoke
from lrf_pymc.symbolic.maps import Plan

#: The arrays of each compiled map. It takes `VECTOR` to `INTO`, and its adjoint takes `BACK` there.
WORK, PIECE, VECTOR, INTO, BACK, PIECE_SLOPE, Y_SLOPE = range(ARRAYS := 7)
# The head of a table. Then each stage of a row has its map, its adjoint, its leg and its step.
_ORDER, _SIZE, _ROOM, _WIDTH, _OUTPUTS, _PARAMETERS, _SPARE, _STAGES, _START = range(9)
_HEAD = _START + 2
#: The doubles of the vectors that are kept for the way back, and for a value alone.
_TRAIL, _SHORT_TRAIL = 2**21, 2**11


def table(plan: Plan, order: int, sizes: Sequence[int], addresses: Sequence[int]) -> np.ndarray:
    """`sizes` are those of the vector, the workspace, a piece and a row of outputs. `addresses`
    are of the start and the three maps, and then of any adjoints."""
    start, measure, advance, spread = zip(addresses[:4], addresses[-4:], strict=True)
    stages = [(*measure, 0, 0)]
    for leg, step in np.ndindex(1 + plan.broken, plan.substeps):
        stages.append((*advance, leg, step))
        if (step + 1) % (plan.substeps // plan.linearisations) == 0:
            stages.append((*spread, leg, step + 1))
    head = order, *sizes, plan.parameters + 2, plan.spare, len(stages), *start
    return np.append(head, stages).astype(np.int64)


@routine
def _once(function: int, work: Vector, vector: Vector, into: Vector, back: Vector) -> None:
    w, v, i, b = work.ctypes.data, vector.ctypes.data, into.ctypes.data, back.ctypes.data
    invoke(function, (np.intp(w), 0, np.intp(v), np.intp(i), np.intp(b), 0, 0))


@routine
def _load_row(work: Vector, y: Data, t: int) -> None:
    p = y.shape[1]
    work[0] = t
    for k in range(p):
        seen = not math.isnan(y[t, k])
        work[3 + k], work[3 + p + k] = y[t, k] if seen else 0.0, seen


@routine
def _forwards(
    at: int, work: Vector, trail: Matrix, pieces: Data, y: Data, lead: int, first: int, stop: int
) -> None:
    """From the vector in the first row of `trail`, fill a row for each stage."""
    stages, size = integer_at(at, _STAGES), 8 * trail.shape[1]
    w, vector = np.intp(work.ctypes.data), np.intp(trail.ctypes.data)
    for t in range(first, stop):
        _load_row(work, y, t)
        for stage in range(_HEAD, _HEAD + 4 * stages, 4):
            leg = integer_at(at, stage + 2)
            work[1], work[2] = leg, integer_at(at, stage + 3)
            offset = 8 * pieces.shape[1] * min(max(t + lead + leg, 0), len(pieces) - 1)
            piece = np.intp(pieces.ctypes.data) + offset
            invoke(integer_at(at, stage), (w, piece, vector, vector + size, 0, 0, 0))
            vector += size


@routine
def _backwards(
    at: int,
    work: Vector,
    trail: Matrix,
    pieces: Data,
    y: Data,
    lead: int,
    first: int,
    stop: int,
    weights: InputVector,
    blocks: Index,
    slope: Matrix,
    d_pieces: Matrix,
    d_y: Matrix,
) -> None:
    """Carry the vector's slope, which is `slope[0]`, back over the rows of `trail`."""
    stages, size, side = integer_at(at, _STAGES), 8 * trail.shape[1], 0
    w, sides = np.intp(work.ctypes.data), np.intp(slope.ctypes.data)
    vector = np.intp(trail.ctypes.data) + (stop - first) * stages * size
    for t in range(stop - 1, first - 1, -1):
        _load_row(work, y, t)
        row = np.intp(d_y.ctypes.data) + 8 * t * y.shape[1]
        for stage in range(_HEAD + 4 * stages - 4, _HEAD - 4, -4):
            leg = integer_at(at, stage + 2)
            work[1], work[2] = leg, integer_at(at, stage + 3)
            offset = 8 * pieces.shape[1] * min(max(t + lead + leg, 0), len(pieces) - 1)
            piece, sums = np.intp(pieces.ctypes.data), np.intp(d_pieces.ctypes.data)
            slope[side, 0] = weights[blocks[t]] if blocks[t] >= 0 else 0.0
            vector -= size
            into, back = sides + (1 - side) * size, sides + side * size
            arrays = w, piece + offset, vector, into, back, sums + offset, row
            invoke(integer_at(at, stage + 1), arrays)
            side = 1 - side
    for i in range(slope.shape[1]):
        slope[0, i] = slope[side, i]


@routine
def _copy(target: Vector, source: InputVector) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@routine
def _sound(values: Vector) -> bool:
    total = 0.0
    for value in values:
        total += 0.0 * value
    return total == 0.0


@exported
def run(at: int, parameters: InputVector, u: Input, y: Input, weights: InputVector) -> tuple:
    """The blocks' weighted sum; its gradient in `parameters`, `u` and `y`; and the blocks.

    `at` is the address of a `table`, whose order says which gradients to find. Each row of `u` is
    the coefficients of the inputs' polynomials, and perhaps more. Where the equation blows up, the
    values are -inf and the gradient is zero.
    """
    order, size, stages = integer_at(at, _ORDER), integer_at(at, _SIZE), integer_at(at, _STAGES)
    spare, p = integer_at(at, _SPARE), integer_at(at, _OUTPUTS)
    if (
        len(parameters) != integer_at(at, _PARAMETERS)
        or u.shape[1] < integer_at(at, _WIDTH)
        or y.shape != (len(u) - 2 * spare, p)
    ):
        raise ValueError("The inputs and outputs must have the same rows, and the model's columns.")
    pieces, readings = np.ascontiguousarray(u), np.ascontiguousarray(y)
    blocks, rows = block_of_each_row(y, len(weights)), len(y)
    while rows and blocks[rows - 1] < 0:
        rows -= 1
    length = max(min((_TRAIL if order else _SHORT_TRAIL) // (stages * size), rows), 1)
    stretches = (rows + length - 1) // length
    work, trail = np.zeros(integer_at(at, _ROOM)), np.empty((length * stages + 1, size))
    starts, slope = np.empty((stretches * (order > 0), size)), np.zeros((2, size))
    theta, d_theta = np.empty(len(parameters)), np.zeros(len(parameters))
    _copy(theta, parameters)
    data = order > 1
    d_pieces, d_y = np.zeros((len(u) * data, u.shape[1])), np.zeros((len(y) * data, p))

    _once(integer_at(at, _START), work, theta, trail[0], slope[0])
    whole = work[3 + 2 * p]
    lead = spare - int(min(max(whole, -len(y)), len(y)) if math.isfinite(whole) else 0.0)
    values = np.zeros(len(weights))
    for stretch in range(stretches):
        first, stop = stretch * length, min((stretch + 1) * length, rows)
        if stretch:
            _copy(trail[0], trail[-1])
        if order:
            _copy(starts[stretch], trail[0])
        _forwards(at, work, trail, pieces, readings, lead, first, stop)
        for t in range(first, stop):
            if blocks[t] >= 0:
                values[blocks[t]] += trail[(t - first) * stages + 1, 0]
    if order and _sound(values):
        for stretch in range(stretches - 1, -1, -1):
            first, stop = stretch * length, min((stretch + 1) * length, rows)
            if stretch < stretches - 1:
                _copy(trail[0], starts[stretch])
                _forwards(at, work, trail, pieces, readings, lead, first, stop)
            _backwards(
                at, work, trail, pieces, readings, lead, first, stop, weights, blocks, slope,
                d_pieces, d_y,
            )  # fmt: skip
        _once(integer_at(at, _START + 1), work, theta, d_theta, slope[0])
    total = 0.0
    for block in range(len(values)):
        total += weights[block] * values[block]
    if _sound(values) and _sound(d_theta):
        return total, d_theta, d_pieces, d_y, values
    zeros = np.zeros(len(theta)), np.zeros(d_pieces.shape), np.zeros(d_y.shape)
    return -math.inf, *zeros, np.full(len(values), -math.inf)
