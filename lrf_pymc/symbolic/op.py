"""The extended filter's log-likelihood as a PyTensor variable.

Each Op takes the parameters of a `Program`, the inputs' polynomials, and the outputs.
"""

from collections.abc import Callable

import numpy as np
from pytensor.tensor import TensorLike, TensorVariable

from lrf_pymc.compiled.likelihoods import Blocks, Slopes
from lrf_pymc.compiled.linking import address_of
from lrf_pymc.compiled.native import Arrays, Backend, NativeOp, batched
from lrf_pymc.symbolic.adjoint import run
from lrf_pymc.symbolic.program import Program

_RANKS = 1, 2, 2


class ExtendedSlopes(NativeOp, Slopes):
    __props__ = ("program", "data")

    def __init__(self, program: Program, data: bool) -> None:
        self.program, self.data = program, data

    def function(self) -> Callable[..., tuple]:
        symbol = self.program.symbol(1 + self.data)

        def lean(parameters, u, y, weights):  # type: ignore[no-untyped-def]
            found = run(address_of(symbol), parameters, u, y, weights)
            return np.asarray(found[0]), found[1]

        def whole(parameters, u, y, weights):  # type: ignore[no-untyped-def]
            found = run(address_of(symbol), parameters, u, y, weights)
            return np.asarray(found[0]), found[1], found[2], found[3], found[4]

        return whole if self.data else lean

    def shapes(self, *inputs: tuple) -> list[tuple]:
        return [(), *inputs[: None if self.data else 1]]

    def whole(self, backend: Backend, inputs: Arrays) -> tuple[Slopes, Arrays]:
        return ExtendedSlopes(self.program, True), inputs


class ExtendedLoglik(NativeOp, Blocks):
    __props__ = ("program", "count")

    def __init__(self, program: Program, count: int) -> None:
        self.program, self.count = program, count

    def function(self) -> Callable[..., tuple]:
        symbol, count = self.program.symbol(0), self.count

        def blocks(parameters, u, y):  # type: ignore[no-untyped-def]
            return (run(address_of(symbol), parameters, u, y, np.ones(count))[4],)

        return blocks

    def weighted(self, data: bool) -> Slopes:
        return ExtendedSlopes(self.program, data)

    def total(self, *inputs: TensorVariable) -> TensorVariable:
        return batched(self.weighted(False), (*_RANKS, 1), *inputs, np.ones(self.count))[0]


def extended_loglik(
    program: Program, parameters: TensorLike, u: TensorLike, y: TensorLike, blocks: int
) -> TensorVariable:
    """log p(block | the rows before it) for each of so many `blocks`, after any leading axes."""
    return batched(ExtendedLoglik(program, blocks), _RANKS, parameters, u, y)[0]
