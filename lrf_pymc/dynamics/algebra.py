"""Small matrices whose entries are numbers or PyTensor scalars.

They are NumPy object arrays until `pack`. Structural zeros then never enter the graph, which
keeps it small and quick to compile, and the same code serves plain numbers.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from lrf_pymc.errors import LrfError


def symbolic(value: Any) -> bool:
    return isinstance(value, Variable)


def _is(value: Any, number: float) -> bool:
    return not symbolic(value) and value == number


def zeros(*shape: int) -> np.ndarray:
    return np.full(shape, 0.0, dtype=object)


def entries(value: Any, name: str) -> np.ndarray:
    """The scalars of a number, a nested sequence, an array or a tensor."""
    if symbolic(value):
        shape = value.type.shape
        if None in shape:
            try:
                shape = tuple(int(n) for n in value.shape.eval(mode="FAST_COMPILE"))
            except Exception as error:
                raise LrfError(f"The shape of {name} is unknown: give it a shape.") from error
        result = zeros(*shape)
        for index in np.ndindex(*shape):
            result[index] = pt.cast(value[index] if index else value, "float64")
        return result
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        parts = [entries(part, name) for part in value]
        if len({part.shape for part in parts}) > 1:
            raise LrfError(f"The rows of {name} differ in length: give a full matrix.")
        return np.stack(parts) if parts else zeros(0)
    return np.asarray(value, dtype=float).astype(object)


def vector(value: Any, size: int, name: str) -> np.ndarray:
    """One scalar for each of `size` things; a single one serves all."""
    result = entries(value, name)
    if result.ndim > 1 or result.size not in (1, size):
        raise LrfError(f"{name} has shape {result.shape}: give one value, or {size}.")
    return np.resize(result.reshape(-1), size)


def diagonal(values: Any) -> np.ndarray:
    result = zeros(len(values), len(values))
    for i, value in enumerate(values):
        result[i, i] = value
    return result


def product(*matrices: np.ndarray) -> np.ndarray:
    left = matrices[0]
    for right in matrices[1:]:
        result = zeros(left.shape[0], right.shape[1])
        for (i, k), a in np.ndenumerate(left):
            if _is(a, 0.0):
                continue
            for j, b in enumerate(right[k]):
                if not _is(b, 0.0):
                    term = b if _is(a, 1.0) else a if _is(b, 1.0) else a * b
                    result[i, j] = term if _is(result[i, j], 0.0) else result[i, j] + term
        left = result
    return left


def pack(matrix: np.ndarray) -> Any:
    """A float array, or a tensor if any entry is symbolic."""
    flat = matrix.reshape(-1)
    free = [i for i, value in enumerate(flat) if symbolic(value)]
    fixed = np.array([0.0 if symbolic(value) else value for value in flat], dtype=float)
    if not free:
        return fixed.reshape(matrix.shape)
    values = pt.stack([flat[i] for i in free])
    if len(free) < len(flat):
        values = pt.set_subtensor(pt.constant(fixed)[np.array(free)], values)
    return values.reshape(matrix.shape)


def inverse(matrix: np.ndarray) -> np.ndarray:
    if all(i == j or _is(value, 0.0) for (i, j), value in np.ndenumerate(matrix)):
        return diagonal([1.0 / value for value in np.diag(matrix)])
    dense = pack(matrix)
    if symbolic(dense):
        return entries(pt.specify_shape(pt.linalg.inv(dense), matrix.shape), "the mass matrix")
    return entries(np.linalg.inv(dense), "the mass matrix")
