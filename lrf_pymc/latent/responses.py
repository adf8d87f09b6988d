"""What both distributions are: a whole response as one random variable, observed in a model."""

import warnings
from collections.abc import Hashable, Sequence
from numbers import Integral

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.tensor import TensorLike, TensorVariable
from pytensor.tensor.random.op import RandomVariable

from lrf_pymc.errors import LrfError

# One call draws a whole trajectory in compiled code, so the trip through Python costs nothing.
warnings.filterwarnings("ignore", "Numba will use object mode to run lrf_")


class Variable(RandomVariable):
    """A subclass gives `draw`, and `logp` if it has one. Its `spec` is all that is not a tensor."""

    __props__ = (*RandomVariable.__props__, "spec")
    dtype = "float64"

    def __init__(self, spec: Hashable = None, **inherited: object) -> None:
        super().__init__(**inherited)
        self.spec = spec

    def draw(self, rng: np.random.Generator, *arguments: np.ndarray) -> np.ndarray:
        """One, for arguments with no leading axes."""
        raise NotImplementedError

    def logp(self, value: TensorVariable, *arguments: TensorVariable) -> TensorVariable:
        raise NotImplementedError(f"{self.name} is only ever drawn from.")

    def centre(self, variable: TensorVariable) -> TensorVariable:
        """Where a sampler starts it."""
        return pt.zeros(variable.shape)

    def rng_fn(self, rng: np.random.Generator, *given: np.ndarray) -> np.ndarray:
        *arguments, size = given
        pairs = list(zip(arguments, self.ndims_params, strict=True))
        leading = np.broadcast_shapes(size or (), *(x.shape[: x.ndim - rank] for x, rank in pairs))
        whole = [np.broadcast_to(x, leading + x.shape[x.ndim - rank :]) for x, rank in pairs]
        draws = [self.draw(rng, *(x[index] for x in whole)) for index in np.ndindex(leading)]
        return np.reshape(draws, leading + draws[0].shape)

    def of(self, *arguments: TensorLike) -> TensorVariable:
        rng = pytensor.shared(np.random.default_rng())
        return self.make_node(rng, None, *map(pt.as_tensor, arguments)).outputs[1]

    def __str__(self) -> str:
        return f"{self.name}_rv"


# Not through a `pm.Distribution`, which would force the density into the shape of the batch.
@_logprob.register(Variable)
def _density(
    op: Variable, values: list, rng: object, size: object, *arguments: TensorVariable, **_: object
) -> TensorVariable:
    return op.logp(values[0], *arguments)


@_support_point.register(Variable)
def _centre(op: Variable, variable: TensorVariable, *inputs: object) -> TensorVariable:
    return op.centre(variable)


def observed(
    name: str, variable: TensorVariable, y: TensorVariable, dims: Sequence[str]
) -> TensorVariable:
    """`y` is a tensor, because PyMC would impute the NaN of an array and the filters skip them."""
    return pm.modelcontext(None).register_rv(variable, name, observed=y, dims=tuple(dims))


def checked_blocks(blocks: int | None) -> int | None:
    if blocks is not None and not (isinstance(blocks, Integral) and blocks >= 1):
        raise LrfError(f"blocks is {blocks}: give a whole number from 1 up, or None for one value.")
    return blocks and int(blocks)
