"""A PyTensor Op over compiled routines, on the Python, C, Numba and JAX back ends."""

import hashlib
import importlib
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.rewriting.basic import GraphRewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor import TensorLike, TensorVariable

from lrf_pymc.compat import PullbackOp
from lrf_pymc.compiled.jit import load_callees

#: Tensors under PyTensor, and traced arrays under JAX.
Arrays = Sequence[Any]
Run = Callable[..., Arrays]


class NativeOp(PullbackOp):
    """Subclasses give `function`, `shapes` and `array_pullback`. All values are float64 arrays."""

    __props__: tuple[str, ...] = ()

    def function(self) -> Callable[..., tuple]:
        """Inputs to outputs, in code that both Python and Numba can run."""
        raise NotImplementedError

    def shapes(self, *inputs: tuple) -> list[tuple]:
        """The outputs' shapes from the inputs'. A length is an integer, symbolic, or None."""
        raise NotImplementedError

    def array_pullback(self, run: Run, inputs: Arrays, outputs: Arrays, cotangents: Arrays) -> list:
        """The inputs' cotangents, or None where there is none, for PyTensor and JAX alike.

        `run(op, *inputs)` runs another Op.
        """
        raise NotImplementedError(f"{self} has no gradient.")

    def pullback(self, inputs: Arrays, outputs: Arrays, cotangents: Arrays) -> list[Variable]:
        cotangents = [
            pt.zeros_like(output) if isinstance(cotangent.type, DisconnectedType) else cotangent
            for output, cotangent in zip(outputs, cotangents, strict=True)
        ]
        results = self.array_pullback(lambda op, *args: op(*args), inputs, outputs, cotangents)
        return [
            grad_not_implemented(self, i, inputs[i]) if result is None else result
            for i, result in enumerate(results)
        ]

    def make_node(self, *inputs: TensorLike) -> Apply:
        tensors = [as_float64(value) for value in inputs]
        shapes = self.shapes(*(tensor.type.shape for tensor in tensors))
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def infer_shape(self, *arguments: list[tuple]) -> list[tuple]:
        return self.shapes(*arguments[-1])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list[list]) -> None:
        for cell, value in zip(storage, self.function()(*inputs), strict=True):
            cell[0] = value


def as_float64(value: TensorLike) -> TensorVariable:
    if isinstance(value, np.ndarray):
        # A routine would copy data in any other order at every call.
        value = np.asarray(value, dtype="float64", order="C")
    return pt.as_tensor_variable(value).astype("float64")


@register_funcify_and_cache_key(NativeOp)
def _to_numba(op: NativeOp, node: Apply | None = None, **kwargs: object) -> tuple[object, str]:
    # The graph holds only calls by symbol, so its cache outlives changes inside the routines.
    function = op.function()
    callees = [(callee.symbol, str(callee.signature)) for callee in load_callees(function)]
    identity = (type(op), op._props(), inspect.getsource(function), callees)
    return numba_njit(function), hashlib.sha256(repr(identity).encode()).hexdigest()


class _LoadJaxDispatch(GraphRewriter):
    """Import JAX only when a graph is about to be compiled for it."""

    def apply(self, fgraph: object) -> None:
        importlib.import_module("lrf_pymc.compiled.native_jax")


optdb.register("lrf_pymc_load_jax_dispatch", _LoadJaxDispatch(), "jax", position=100)
