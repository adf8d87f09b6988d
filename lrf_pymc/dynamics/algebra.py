"""Small matrices of expressions: from a user's numbers and tensors, and back to them.

Structural zeros never enter a PyTensor graph, which keeps it small and quick to compile, and the
same code serves plain numbers. PyTensor is slow to import, so only a tensor brings it in.

A value may have one more axis than it should, in front, for a batch of records. Each of its entries
then stands for a vector.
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


def shape_of(value: Numbers, name: str) -> tuple[int, ...]:
    if not symbolic(value):
        return entries(value, name).shape
    if None not in value.type.shape:
        return value.type.shape
    try:
        return tuple(int(n) for n in value.shape.eval(mode="FAST_COMPILE"))
    except Exception as error:
        raise LrfError(f"The shape of {name} is unknown: give it a shape.") from error


def length(value: Numbers, name: str) -> int:
    """Of a vector, or of each record's."""
    return (1, *shape_of(value, name))[-1]


def entries(value: Numbers, name: str) -> np.ndarray:
    """An array of expressions. A tensor's scalar becomes a variable that stands for itself."""
    if symbolic(value):
        shape = shape_of(value, name)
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


def _of_each_record(value: Numbers, name: str) -> np.ndarray:
    """The `entries` of a value whose first axis is over the records."""
    count, *shape = shape_of(value, name)
    if count == 1:
        return np.asarray(entries(value, name)[0])
    import pytensor.tensor as pt

    whole = pt.as_tensor(value if symbolic(value) else pack(entries(value, name))).astype("float64")
    vectors = (pt.specify_shape(whole[:, *index], count) for index in np.ndindex(*shape))
    return np.array(list(map(variable, vectors))).reshape(shape)


def matrix(value: Numbers, name: str) -> np.ndarray:
    return (_of_each_record if len(shape_of(value, name)) == 3 else entries)(value, name)


def vector(value: Numbers, size: int, name: str) -> np.ndarray:
    """One expression for each of `size` things; a single one serves all."""
    shape = shape_of(value, name)
    batch = len(shape) == 2 or (len(shape) == 1 and size == 1 < shape[0])
    result = (_of_each_record if batch else entries)(value, name)
    if result.ndim > 1 or result.size not in (1, size):
        raise LrfError(f"{name} has shape {shape}: give one value, or {size}.")
    return np.resize(result.reshape(-1), size)


def diagonal(values: Numbers) -> np.ndarray:
    return np.where(np.eye(len(values), dtype=bool), np.array(values, dtype=object), np.array(ZERO))


def inverse(square: np.ndarray) -> np.ndarray:
    if np.all(square == diagonal(np.diag(square))):
        return diagonal([1.0 / value for value in np.diag(square)])
    if not symbolic(dense := pack(square)):
        return entries(np.linalg.inv(dense), "the mass matrix")
    import pytensor.tensor as pt

    return matrix(pt.specify_shape(pt.linalg.inv(dense), dense.type.shape), "the mass matrix")


class _OrItself(dict):
    def __missing__(self, tensor: Numbers) -> Numbers:
        return tensor


def packer(*matrices: np.ndarray) -> Callable[[Bindings], list[Numbers]]:
    """From values of the variables to the matrices: float arrays, or tensors where need be."""
    places = [np.flatnonzero(each != ZERO) for each in matrices]
    nodes = [node for each, at in zip(matrices, places, strict=True) for node in each.flat[at]]
    evaluate = evaluator(nodes, _ARITHMETIC)

    def fill(values: Bindings) -> list[Numbers]:
        found = iter(evaluate(_OrItself(values)))
        pairs = zip(matrices, places, strict=True)
        return [_filled(each.shape, at, [next(found) for _ in at]) for each, at in pairs]

    return fill


def pack(expressions: np.ndarray) -> Numbers:
    return packer(expressions)({})[0]


def _filled(shape: tuple[int, ...], places: np.ndarray, values: list[Numbers]) -> Numbers:
    free, fixed = [i for i, value in enumerate(values) if symbolic(value)], np.zeros(shape)
    fixed.flat[places] = [0.0 if symbolic(value) else value for value in values] if free else values
    if not free:
        return fixed
    import pytensor.tensor as pt

    if records := {values[i].type.shape for i in free} - {()}:
        ((count,),) = records
        columns = pt.stack([pt.broadcast_to(values[i], (count,)) for i in free], axis=1)
        whole = pt.constant(np.tile(fixed.ravel(), (count, 1)))
        return pt.set_subtensor(whole[:, places[free]], columns).reshape((count, *shape))
    flat = pt.stack([values[i] for i in free])
    if len(free) < fixed.size:
        flat = pt.set_subtensor(pt.constant(fixed.ravel())[places[free]], flat)
    return flat.reshape(shape)


def described(expressions: np.ndarray) -> str:
    """Numbers as they are, a variable by its name, and anything else as dots."""

    def word(node: Node) -> str:
        return (
            f"{node.value:.6g}" if node.op == "const" else getattr(node.value, "name", "") or "..."
        )

    return np.array2string(expressions, 88, separator=", ", formatter={"all": word}).replace(
        "\n", ""
    )
