"""The Kalman log-likelihood as a PyTensor variable."""

from collections.abc import Callable

import numpy as np
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.tensor import TensorLike, TensorVariable

from lrf_pymc.compiled.native import Arrays, NativeOp, Run
from lrf_pymc.kalman.likelihood import value_and_gradient
from lrf_pymc.kalman.model import check_shapes


def _kalman(A, B, C, D, Q, R, m0, P0, u, y):  # type: ignore[no-untyped-def]
    value, dA, dB, dC, dD, dQ, dR, dm0, dP0, _ = value_and_gradient(
        A, B, C, D, Q, R, m0, P0, u, y, True
    )
    return np.asarray(value), dA, dB, dC, dD, dQ, dR, dm0, dP0


class KalmanLoglik(NativeOp):
    """(A, B, C, D, Q, R, m0, P0, u, y) -> the log-likelihood and its eight gradients."""

    def function(self) -> Callable[..., tuple]:
        return _kalman

    def make_node(self, *inputs: TensorLike) -> Apply:
        node = super().make_node(*inputs)
        check_shapes([value.type.shape for value in node.inputs])
        return node

    def shapes(self, *inputs: tuple) -> list[tuple]:
        return [(), *inputs[:8]]

    def array_pullback(self, run: Run, inputs: Arrays, outputs: Arrays, cotangents: Arrays) -> list:
        return [*(cotangents[0] * gradient for gradient in outputs[1:]), None, None]

    def pullback(self, inputs: Arrays, outputs: Arrays, cotangents: Arrays) -> list[Variable]:
        if all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            return super().pullback(inputs, outputs, cotangents)
        reason = "The Kalman likelihood has no second derivative."
        return [grad_not_implemented(self, i, value, reason) for i, value in enumerate(inputs)]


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
    """log p(y | u) as a scalar PyTensor variable, differentiable in the first eight arguments.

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
