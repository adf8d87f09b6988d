"""PyTensor Ops over functions of arrays, on the Python, C, Numba and JAX back ends."""

import hashlib
import importlib
import inspect
import warnings
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.rewriting.basic import GraphRewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor import TensorLike, TensorVariable

from lrf_pymc.compat import PullbackOp
from lrf_pymc.compiled.jit import load_callees

#: Tensors under PyTensor, and traced arrays under JAX.
Arrays = Sequence[Any]


class Backend(NamedTuple):
    """What a pullback is written in, so that one serves both PyTensor and JAX."""

    run: Callable[..., Arrays]  # `run(op, *inputs)` gives the outputs of another Op.
    xp: ModuleType

    def filled(self, cotangents: Arrays, like: Arrays) -> list:
        """With zeros for those that are None or left out."""
        given = [*cotangents, *[None] * len(like)]
        return [self.xp.zeros_like(x) if c is None else c for c, x in zip(given, like)]  # noqa: B905


class ArrayOp(PullbackOp):
    """Subclasses give `function`, `shapes` and `array_pullback`. All values are float64 arrays."""

    __props__: tuple[str, ...] = ()

    def __init_subclass__(cls) -> None:
        # One call runs a whole record through compiled code, so a trip through Python is cheap.
        warnings.filterwarnings("ignore", f"Numba will use object mode to run {cls.__name__}")

    def function(self) -> Callable[..., tuple]:
        """Inputs to outputs."""
        raise NotImplementedError

    def shapes(self, *inputs: tuple) -> list[tuple]:
        """The outputs' shapes from the inputs'. A length is an integer, symbolic, or None."""
        raise NotImplementedError

    def array_pullback(
        self, backend: Backend, inputs: Arrays, outputs: Arrays, cotangents: Arrays
    ) -> list:
        """The inputs' cotangents. An output that nothing depends on has None for its own."""
        raise NotImplementedError("The likelihood has two derivatives, and no third.")

    def pullback(self, inputs: Arrays, outputs: Arrays, cotangents: Arrays) -> list[Variable]:
        given = [None if isinstance(each.type, DisconnectedType) else each for each in cotangents]
        backend = Backend(lambda op, *arguments: op.make_node(*arguments).outputs, pt)
        try:
            return self.array_pullback(backend, inputs, outputs, given)
        except NotImplementedError as error:
            return [grad_not_implemented(self, i, x, str(error)) for i, x in enumerate(inputs)]

    def make_node(self, *inputs: TensorLike) -> Apply:
        tensors = [as_float64(value) for value in inputs]
        shapes = self.shapes(*(tensor.type.shape for tensor in tensors))
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def infer_shape(self, *arguments: list[tuple]) -> list[tuple]:
        return self.shapes(*arguments[-1])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list[list]) -> None:
        for cell, value in zip(storage, self.function()(*inputs), strict=True):
            cell[0] = value


class NativeOp(ArrayOp):
    """Its `function` is code that both Python and Numba can run."""


def as_float64(value: TensorLike) -> TensorVariable:
    if isinstance(value, np.ndarray):
        # A routine would copy data in any other order at every call.
        value = np.asarray(value, dtype="float64", order="C")
    return pt.as_tensor_variable(value).astype("float64")


def batched(op: ArrayOp, ranks: Sequence[int], *inputs: TensorLike) -> list[TensorVariable]:
    """The outputs of an Op whose inputs have these `ranks`, over any axes that lead those."""
    tensors = [as_float64(value) for value in inputs]
    if all(x.ndim == rank for x, rank in zip(tensors, ranks, strict=True)):
        return op.make_node(*tensors).outputs

    cores = [
        pt.tensor(dtype="float64", shape=x.type.shape[x.ndim - rank :])
        for x, rank in zip(tensors, ranks, strict=True)
    ]
    return vectorize_graph(op.make_node(*cores).outputs, dict(zip(cores, tensors, strict=True)))


@register_funcify_and_cache_key(NativeOp)
def _to_numba(op: NativeOp, node: Apply | None = None, **kwargs: object) -> tuple[object, str]:
    # The graph holds only calls by symbol, so its cache outlives changes inside the routines.
    function = op.function()
    callees = [(callee.symbol, str(callee.signature)) for callee in load_callees(function)]
    identity = (type(op), op._props(), inspect.getsource(function), callees)
    key = hashlib.sha256(repr(identity).encode()).hexdigest()
    compiled = numba_njit(function)
    if node is None or len(node.outputs) > 1:
        return compiled, key

    def alone(*inputs):  # type: ignore[no-untyped-def]
        return compiled(*inputs)[0]

    return numba_njit(alone), key


class _LoadJaxDispatch(GraphRewriter):
    """Import JAX only when a graph is about to be compiled for it."""

    def apply(self, fgraph: object) -> None:
        importlib.import_module("lrf_pymc.compiled.native_jax")


optdb.register("lrf_pymc_load_jax_dispatch", _LoadJaxDispatch(), "jax", position=100)
