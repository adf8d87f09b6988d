"""`P = Phi P Phi'`, with `Phi` the quartic Taylor polynomial of a sparse `J h`.

This is the dearest step of the extended filter. Most entries of `J` are zero whatever the state,
and so are many of `Phi`. A plan lists the products that remain, once for each pattern of `J`.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lrf_pymc.symbolic.expression import ONE, ZERO, Node


class Plan(NamedTuple):
    """Sums of products, on a workspace that begins with `P` (n, n), the entries of `J h`, 1, and
    then the result. Of `P` and the result, only the lower triangles count."""

    sums: np.ndarray  # Rows (where it goes, where its `products` stop).
    products: np.ndarray  # Rows (a, b).
    weights: np.ndarray  # Rows (factor, addend), which finish each sum.
    size: int  # Of the workspace.
    result: int  # Where that begins.

    def carried(self, given: Sequence[Node]) -> list[Node]:
        """The result on expressions, which are `given` for `P` and the entries of `J h`."""
        w, start, products = [*given, ONE] + [ZERO] * self.size, 0, self.products.tolist()
        for (place, stop), (by, add) in zip(self.sums.tolist(), self.weights.tolist(), strict=True):
            w[place] = sum((w[a] * w[b] for a, b in products[start:stop]), ZERO) * by + add
            start = stop
        return w[self.result : self.result + (self.size - self.result) // 3]


@lru_cache(maxsize=64)
def plan(n: int, pattern: tuple[tuple[int, int], ...]) -> Plan:
    """For a `J` whose entries are at these (row, column)."""
    one = n * n + len(pattern)
    result, first, second = (one + 1 + k * n * n for k in range(3))
    sums: list[tuple[int, int]] = []
    products: list[tuple[int, int]] = []
    weights: list[tuple[float, float]] = []

    def add(place: int, pairs: list, factor: float = 1.0, addend: float = 0.0) -> None:
        products.extend(pairs)
        sums.append((place, len(products)))
        weights.append((factor, addend))

    def lower(i: int, j: int) -> int:
        return max(i, j) * n + min(i, j)

    # By Horner's rule, `Phi = I + J h Phi / order`. Each row maps its columns to their places.
    phi = [{i: one} for i in range(n)]
    for order, target in zip((4, 3, 2, 1), (first, second, first, second), strict=True):
        rows: list[dict[int, list]] = [{i: []} for i in range(n)]
        for slope, (i, k) in enumerate(pattern, n * n):
            for j, place in phi[k].items():
                rows[i].setdefault(j, []).append((slope, place))
        phi = [{j: target + i * n + j for j in row} for i, row in enumerate(rows)]
        for i, row in enumerate(rows):
            for j, pairs in row.items():
                add(phi[i][j], pairs, 1 / order, float(i == j))

    # The result is symmetric, so each pair of rows takes the fuller one through `Phi P`.
    ranked = sorted(range(n), key=lambda i: len(phi[i]))
    for rank, i in enumerate(ranked):
        for j in sorted({k for sparser in ranked[: rank + 1] for k in phi[sparser]}):
            add(first + i * n + j, [(place, lower(k, j)) for k, place in phi[i].items()])
    for rank, i in enumerate(ranked):
        for j in ranked[: rank + 1]:
            add(result + lower(i, j), [(first + i * n + k, at) for k, at in phi[j].items()])
    tables = (np.array(rows, np.uint32).reshape(-1, 2) for rows in (sums, products))
    return Plan(next(tables), next(tables), np.reshape(weights, (-1, 2)), second + n * n, result)
