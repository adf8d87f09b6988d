"""Time cut into blocks that run side by side, one in each vector lane.

A segment is `WIDTH` consecutive blocks: few enough steps to stay in the processor's cache. Lane
vectors live in one `work` array from `matrices.aligned`. A `Grid` (start, down, across) is a
matrix in it, whose entry (i, j) is vector number `start + i down + j across`.

The loops here keep a tile of results in registers, whatever the model's size, so one compiled
copy serves all models. Where a tile overhangs, its last row or column is computed twice.
"""

from typing import Annotated

import numpy as np
from numba import types

from lrf_pymc.compiled.jit import Data, Index, Input, Stack, Vector, View, jitted, routine
from lrf_pymc.compiled.lanes import WIDTH, Pointer, address, muladd, prefetch, splat, transpose_tile

Grid = Annotated[tuple[int, int, int], types.UniTuple(types.int64, 3)]
_CACHED_DOUBLES = 2**17


@jitted(inline="always")
def foresee(data: np.ndarray, segment: int, length: int, t: int) -> None:
    """During step t of one segment, fetch that step's share of the `segment` to be loaded next.

    A long record lies outside the cache, and this hides the wait behind the arithmetic.
    """
    if data.size > _CACHED_DOUBLES:
        share = WIDTH * data.shape[1]
        for line in range(0, share, 8):
            prefetch(data, (segment * length + t) * share + line)


@routine
def divide(steps: int, longest: int) -> tuple[int, int]:
    """The number of segments, and the length of a block, that cover `steps` with least waste."""
    segments = -(-steps // (WIDTH * longest))
    return segments, max(WIDTH, -(-steps // (WIDTH * segments)))


@routine
def slots_of(grid: Grid, length: int, columns: int) -> Index:
    """Where each entry of a (length, columns) block of data goes, in C order."""
    slots = np.empty(length * columns, np.int64)
    for t in range(length):
        for j in range(columns):
            slots[t * columns + j] = grid[0] + t * grid[1] + j * grid[2]
    return slots


@routine
def load_segment(work: Vector, slots: Index, data: Data, segment: int, padding: float) -> None:
    """Spread a segment of the data over the lanes, with `padding` beyond their end.

    The data must have at least `WIDTH` rows.
    """
    vectors, size = address(work), len(slots)
    start = segment * WIDTH * size
    for k in range(0, size, WIDTH):
        first = min(k, size - WIDTH)
        transpose_tile(vectors, slots, first, data, start + first, size)
    if start + WIDTH * size > data.size:
        flat = data.reshape(data.size)
        for lane in range(WIDTH):
            block = start + lane * size
            for k in range(max(0, data.size - WIDTH - block), size):
                entry = flat[np.uint64(block + k)] if block + k < data.size else padding
                work[np.uint64(slots[k] * WIDTH + lane)] = entry


@routine
def clear(work: Vector, start: int, count: int) -> None:
    vectors = address(work)
    for k in range(start, start + count):
        vectors[k] = splat(0.0)


@routine
def write_lanes(work: Vector, start: int, rows: Input) -> None:
    """Put row i of `rows` into lane i of consecutive vectors."""
    for k in range(rows.shape[1]):
        for lane in range(WIDTH):
            work[np.uint64((start + k) * WIDTH + lane)] = rows[lane, k]


@routine
def read_lanes(rows: View, work: Vector, start: int) -> None:
    """The inverse of `write_lanes`."""
    for k in range(rows.shape[1]):
        for lane in range(WIDTH):
            rows[lane, k] = work[np.uint64((start + k) * WIDTH + lane)]


@routine
def add_lanes(out: View, work: Vector, grid: Grid, scale: float) -> None:
    """out += scale times the sum over the lanes."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            start, total = (grid[0] + i * grid[1] + j * grid[2]) * WIDTH, 0.0
            for lane in range(WIDTH):
                total += work[np.uint64(start + lane)]
            out[i, j] += scale * total


@routine
def tiled(M: Input) -> Stack:
    """M for `transform`: tiles of four rows, each stored by columns."""
    rows, columns = M.shape
    tiles = np.empty(((rows + 3) // 4, columns, 4))
    for i in range(4 * len(tiles)):
        for k in range(columns):
            tiles[i // 4, k, i % 4] = M[min(i, rows - 1), k]
    return tiles


@jitted(inline="always")
def apply(
    v: Pointer, out: int, out_step: int, M: np.ndarray, x: int, x_step: int, rows: int
) -> None:
    """One column of `transform`. The last row of x is read last, so it may be the freshest."""
    last = out + (rows - 1) * out_step
    for tile in range(M.shape[0]):
        s0 = s1 = s2 = s3 = splat(0.0)
        for k in range(M.shape[1]):
            value, t, c = v[x + k * x_step], np.uint64(tile), np.uint64(k)
            s0 = muladd(M[t, c, 0], value, s0)
            s1 = muladd(M[t, c, 1], value, s1)
            s2 = muladd(M[t, c, 2], value, s2)
            s3 = muladd(M[t, c, 3], value, s3)
        first = out + 4 * tile * out_step
        v[first] = s0
        v[min(first + out_step, last)] = s1
        v[min(first + 2 * out_step, last)] = s2
        v[min(first + 3 * out_step, last)] = s3


@routine
def transform(work: Vector, out: Grid, M: Stack, x: Grid, rows: int, columns: int) -> None:
    """out (rows, columns) = M x, for a `tiled` matrix M that all lanes share.

    Columns are done in order, so `out` may feed the next column of `x`: that is a recursion.
    """
    v = address(work)
    for j in range(columns):
        apply(v, out[0] + j * out[2], out[1], M, x[0] + j * x[2], x[1], rows)


@routine
def accumulate(
    work: Vector, out: Grid, a: Grid, b: Grid, rows: int, columns: int, inner: int
) -> None:
    """out (rows, columns) += a (rows, inner) b (columns, inner)', lane by lane."""
    v = address(work)
    for i in range(0, rows, 4):
        i1, i2, i3 = min(i + 1, rows - 1), min(i + 2, rows - 1), min(i + 3, rows - 1)
        for j in range(0, columns, 2):
            j1 = min(j + 1, columns - 1)
            left, right = out[0] + j * out[2], out[0] + j1 * out[2]
            o0, o1, o2, o3 = i * out[1], i1 * out[1], i2 * out[1], i3 * out[1]
            s0, s1, s2, s3 = v[left + o0], v[left + o1], v[left + o2], v[left + o3]
            t0, t1, t2, t3 = v[right + o0], v[right + o1], v[right + o2], v[right + o3]
            for k in range(inner):
                ak, bk = a[0] + k * a[2], b[0] + k * b[2]
                b0, b1 = v[bk + j * b[1]], v[bk + j1 * b[1]]
                a0, a1 = v[ak + i * a[1]], v[ak + i1 * a[1]]
                a2, a3 = v[ak + i2 * a[1]], v[ak + i3 * a[1]]
                s0, t0 = muladd(a0, b0, s0), muladd(a0, b1, t0)
                s1, t1 = muladd(a1, b0, s1), muladd(a1, b1, t1)
                s2, t2 = muladd(a2, b0, s2), muladd(a2, b1, t2)
                s3, t3 = muladd(a3, b0, s3), muladd(a3, b1, t3)
            v[left + o0], v[left + o1], v[left + o2], v[left + o3] = s0, s1, s2, s3
            v[right + o0], v[right + o1], v[right + o2], v[right + o3] = t0, t1, t2, t3
