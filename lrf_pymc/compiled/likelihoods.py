"""What the Ops of both filters share: blocks of rows, and derivatives to second order."""

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor import TensorVariable
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.math import Sum
from pytensor.tensor.rewriting.basic import register_canonicalize, register_specialize

from lrf_pymc.compiled.differences import Differences
from lrf_pymc.compiled.native import ArrayOp, Arrays, Backend


class Slopes(ArrayOp):
    """inputs -> a value, then its gradient in each of the first few inputs."""

    def whole(self, backend: Backend, inputs: Arrays) -> tuple["Slopes", Arrays]:
        """An Op with the gradient in every input, and the inputs that it takes. It costs more, and
        stays in a graph only if one of the other gradients is used."""
        raise NotImplementedError

    def array_pullback(
        self, backend: Backend, inputs: Arrays, outputs: Arrays, cotangents: Arrays
    ) -> list:
        weight, *directions = cotangents

        def through(op: Slopes, arguments: Arrays, gradients: Arrays) -> list:
            terms = [] if weight is None else [[weight * gradient for gradient in gradients]]
            if any(direction is not None for direction in directions):
                along = backend.filled(directions, arguments)
                terms.append(list(backend.run(Differences(op), *arguments, *along)[1:]))
            return [sum(each[1:], each[0]) for each in zip(*terms, strict=True)]

        found = through(self, inputs, outputs[1:])
        if len(found) < len(inputs):
            op, arguments = self.whole(backend, inputs)
            rest = through(op, arguments, backend.run(op, *arguments)[1:])
            found += rest[len(found) : len(inputs)]
        return found


class Blocks(ArrayOp):
    """inputs -> log p(block | the rows before it), for each of `count` blocks."""

    count: int

    def weighted(self, data: bool) -> Slopes:
        """(*inputs, weights) -> the blocks' weighted sum, and its gradient in the parameters; with
        `data`, in everything."""
        raise NotImplementedError

    def total(self, *inputs: TensorVariable) -> TensorVariable:
        """The blocks' sum, over any leading axes, by an Op that has its gradient ready."""
        raise NotImplementedError

    def shapes(self, *inputs: tuple) -> list[tuple]:
        return [(self.count,)]

    def array_pullback(
        self, backend: Backend, inputs: Arrays, outputs: Arrays, cotangents: Arrays
    ) -> list:
        lean, whole = (backend.run(self.weighted(x), *inputs, *cotangents) for x in (False, True))
        return [*lean[1:], *whole[len(lean) : -1]]


@register_specialize
@register_canonicalize
@node_rewriter([Sum])
def lrf_sum_of_blocks(fgraph: object, node: Apply) -> list[TensorVariable] | None:
    """A sampler wants only the sum, which shares one pass with its gradient."""
    (blocks,) = node.inputs
    op = blocks.owner and blocks.owner.op
    op = op.core_op if isinstance(op, Blockwise) else op
    axes = np.arange(blocks.ndim) if node.op.axis is None else np.array(node.op.axis)
    if not (isinstance(op, Blocks) and blocks.ndim - 1 in axes):
        return None
    return [pt.sum(op.total(*blocks.owner.inputs), axis=axes[axes < blocks.ndim - 1].tolist())]
