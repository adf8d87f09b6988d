"""Small matrices of expressions: from a user's numbers and tensors, and back to them.

Structural zeros never enter a PyTensor graph, which keeps it small and quick to compile, and the
same code serves plain numbers. PyTensor is slow to import, so only a tensor brings it in.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.symbolic.expression import ZERO, Bindings, Node, evaluator, variable, wrap

#: A number, an array, a PyTensor variable, or nested sequences of those. No one type covers them.
Numbers: TypeAlias = Any
_ARITHMETIC = {**vars(operator), "div": operator.truediv}


def symbolic(value: Numbers) -> bool:
    return hasattr(value, "owner")


def entries(value: Numbers, name: str) -> np.ndarray:
    """An array of expressions. A tensor's scalar becomes a variable that stands for itself."""
    if symbolic(value):
        shape = value.type.shape
        if None in shape:
            try:
                shape = tuple(int(n) for n in value.shape.eval(mode="FAST_COMPILE"))
            except Exception as error:
                raise LrfError(f"The shape of {name} is unknown: give it a shape.") from error
        scalars = (value[index] if index else value for index in np.ndindex(*shape))
        return np.array([variable(x.astype("float64")) for x in scalars]).reshape(shape)
    if isinstance(value, Node):
        return np.array(value)
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        parts = [entries(part, name) for part in value]
        if len({part.shape for part in parts}) > 1:
            raise LrfError(f"The rows of {name} differ in length: give a full matrix.")
        return np.stack(parts) if parts else np.full(0, ZERO)
    return np.vectorize(wrap, otypes=[object])(np.asarray(value, dtype=float))


def vector(value: Numbers, size: int, name: str) -> np.ndarray:
    """One expression for each of `size` things; a single one serves all."""
    result = entries(value, name)
    if result.ndim > 1 or result.size not in (1, size):
        raise LrfError(f"{name} has shape {result.shape}: give one value, or {size}.")
    return np.resize(result.reshape(-1), size)


def diagonal(values: Numbers) -> np.ndarray:
    return np.where(np.eye(len(values), dtype=bool), np.array(values, dtype=object), np.array(ZERO))


def inverse(matrix: np.ndarray) -> np.ndarray:
    if np.all(matrix == diagonal(np.diag(matrix))):
        return diagonal([1.0 / value for value in np.diag(matrix)])
    if not symbolic(dense := pack(matrix)):
        return entries(np.linalg.inv(dense), "the mass matrix")
    import pytensor.tensor as pt

    return entries(pt.specify_shape(pt.linalg.inv(dense), matrix.shape), "the mass matrix")


class _OrItself(dict):
    def __missing__(self, tensor: Numbers) -> Numbers:
        return tensor


def packer(*matrices: np.ndarray) -> Callable[[Bindings], list[Numbers]]:
    """From values of the variables to the matrices: float arrays, or tensors where need be."""
    places = [np.flatnonzero(matrix != ZERO) for matrix in matrices]
    nodes = [node for matrix, at in zip(matrices, places, strict=True) for node in matrix.flat[at]]
    evaluate = evaluator(nodes, _ARITHMETIC)

    def fill(values: Bindings) -> list[Numbers]:
        found = iter(evaluate(_OrItself(values)))
        pairs = zip(matrices, places, strict=True)
        return [_filled(matrix.shape, at, [next(found) for _ in at]) for matrix, at in pairs]

    return fill


def pack(matrix: np.ndarray) -> Numbers:
    return packer(matrix)({})[0]


def _filled(shape: tuple[int, ...], places: np.ndarray, values: list[Numbers]) -> Numbers:
    free, fixed = [i for i, value in enumerate(values) if symbolic(value)], np.zeros(shape)
    fixed.flat[places] = [0.0 if symbolic(value) else value for value in values] if free else values
    if not free:
        return fixed
    import pytensor.tensor as pt

    flat = pt.stack([values[i] for i in free])
    if len(free) < fixed.size:
        flat = pt.set_subtensor(pt.constant(fixed.ravel())[places[free]], flat)
    return flat.reshape(shape)
