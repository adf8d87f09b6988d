"""The Kalman log-likelihood as a PyTensor variable."""

from collections.abc import Callable
from functools import partial

import numpy as np
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorLike, TensorVariable

from lrf_pymc.compiled.likelihoods import Blocks, Slopes
from lrf_pymc.compiled.native import Arrays, Backend, NativeOp, batched
from lrf_pymc.kalman import weighted
from lrf_pymc.kalman.likelihood import value_and_gradient
from lrf_pymc.kalman.model import check_shapes

#: Of A, B, C, D, Q, R, m0, P0, u and y.
RANKS = 2, 2, 2, 2, 2, 2, 1, 2, 2, 2


def _kalman(A, B, C, D, Q, R, m0, P0, u, y):  # type: ignore[no-untyped-def]
    value, dA, dB, dC, dD, dQ, dR, dm0, dP0, _ = value_and_gradient(
        A, B, C, D, Q, R, m0, P0, u, y, True
    )
    return np.asarray(value), dA, dB, dC, dD, dQ, dR, dm0, dP0


class KalmanLoglik(NativeOp, Slopes):
    """(A, B, C, D, Q, R, m0, P0, u, y) -> the log-likelihood and its eight gradients."""

    def function(self) -> Callable[..., tuple]:
        return _kalman

    def make_node(self, *inputs: TensorLike) -> Apply:
        node = super().make_node(*inputs)
        check_shapes([value.type.shape for value in node.inputs])
        return node

    def shapes(self, *inputs: tuple) -> list[tuple]:
        return [(), *inputs[:8]]

    def whole(self, backend: Backend, inputs: Arrays) -> tuple[Slopes, Arrays]:
        return KalmanSlopes(True), [*inputs, backend.xp.ones(1)]


class KalmanSlopes(Slopes):
    """The same with a weight for each block of rows, and with `data` every gradient."""

    __props__ = ("data",)

    def __init__(self, data: bool) -> None:
        self.data = data

    def function(self) -> Callable[..., tuple]:
        return partial(weighted.value_and_gradient, data=self.data)

    def shapes(self, *inputs: tuple) -> list[tuple]:
        return [(), *inputs[: None if self.data else 8]]

    def whole(self, backend: Backend, inputs: Arrays) -> tuple[Slopes, Arrays]:
        return KalmanSlopes(True), inputs


class KalmanBlocks(Blocks):
    __props__ = ("count",)

    def __init__(self, count: int) -> None:
        self.count = count

    def function(self) -> Callable[..., tuple]:
        return lambda *inputs: (weighted.blocks(*inputs, count=self.count),)

    def weighted(self, data: bool) -> Slopes:
        return KalmanSlopes(data)

    def total(self, *inputs: TensorVariable) -> TensorVariable:
        return batched(KalmanLoglik(), RANKS, *inputs)[0]


def kalman_loglik(
    A: TensorLike,
    B: TensorLike,
    C: TensorLike,
    D: TensorLike,
    Q: TensorLike,
    R: TensorLike,
    m0: TensorLike,
    P0: TensorLike,
    u: TensorLike,
    y: TensorLike,
) -> TensorVariable:
    """log p(y | u) as a scalar PyTensor variable, twice differentiable in every argument.

        x[t+1] = A x[t] + B u[t] + N(0, Q)        x[0] ~ N(m0, P0)
        y[t]   = C x[t] + D u[t] + N(0, R)

    Where the model gives the data no density, the value is -inf and the gradient is zero.

    Parameters
    ----------
    A, B, C, D, m0
        The matrices above, and the first state's mean.
    Q, R, P0
        Covariances. They may be singular, and only their symmetric parts count.
    u, y
        (N, inputs) and (N, outputs), as arrays or shared variables. NaN in `y` is a missing value,
        which `pm.Data` refuses and `pytensor.shared` does not.
    """
    return KalmanLoglik()(A, B, C, D, Q, R, m0, P0, u, y)[0]
