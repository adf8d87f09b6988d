"""`P = Phi P Phi'`, with `Phi` the quartic Taylor polynomial of a sparse `J h`.

This is the dearest step of the extended filter. Most entries of `J` are zero whatever the state,
and so are many of `Phi`. A plan lists the products that remain, once for each pattern of `J`.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np


class Plan(NamedTuple):
    """Sums of products, on a workspace that begins with `P` (n, n), the entries of `J h`, and 1."""

    sums: np.ndarray  # Rows (where it goes, where a copy goes, where its `products` stop).
    products: np.ndarray  # Rows (a, b).
    weights: np.ndarray  # Rows (factor, addend), which finish each sum.
    size: int  # Of the workspace.


@lru_cache(maxsize=64)
def plan(n: int, pattern: tuple[tuple[int, int], ...]) -> Plan:
    """For a `J` whose entries are at these (row, column)."""
    one = n * n + len(pattern)
    first, second = one + 1, one + 1 + n * n
    sums: list[tuple[int, int, int]] = []
    products: list[tuple[int, int]] = []
    weights: list[tuple[float, float]] = []

    def add(places: Sequence[int], pairs: list, factor: float = 1.0, addend: float = 0.0) -> None:
        products.extend(pairs)
        sums.append((places[0], places[-1], len(products)))
        weights.append((factor, addend))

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
                add([phi[i][j]], pairs, 1 / order, float(i == j))

    # The result is symmetric, so each pair of rows takes the fuller one through `Phi P`.
    ranked = sorted(range(n), key=lambda i: len(phi[i]))
    for rank, i in enumerate(ranked):
        for j in sorted({k for sparser in ranked[: rank + 1] for k in phi[sparser]}):
            add([first + i * n + j], [(place, k * n + j) for k, place in phi[i].items()])
    for rank, i in enumerate(ranked):
        for j in ranked[: rank + 1]:
            add([i * n + j, j * n + i], [(first + i * n + k, at) for k, at in phi[j].items()])
    size = second + n * n
    return Plan(np.array(sums, np.uint32), np.array(products, np.uint32), np.array(weights), size)
