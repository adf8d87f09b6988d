"""The Kalman log-likelihood as a PyTensor variable."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pytensor.gradient import DisconnectedType, grad_not_implemented

from lrf_pymc.kalman.likelihood import value_and_gradient
from lrf_pymc.kalman.model import check_shapes
from lrf_pymc.kalman.native import NativeOp


def _kalman(A, B, C, D, Q, R, m0, P0, u, y):  # type: ignore[no-untyped-def]
    value, dA, dB, dC, dD, dQ, dR, dm0, dP0, _ = value_and_gradient(
        A, B, C, D, Q, R, m0, P0, u, y, True
    )
    return np.asarray(value), dA, dB, dC, dD, dQ, dR, dm0, dP0


class KalmanLoglik(NativeOp):
    """(A, B, C, D, Q, R, m0, P0, u, y) -> the log-likelihood and its eight gradients."""

    def function(self) -> Callable[..., tuple]:
        return _kalman

    def make_node(self, *inputs: Any) -> Any:
        node = super().make_node(*inputs)
        check_shapes([value.type.shape for value in node.inputs])
        return node

    def shapes(self, *inputs: Any) -> list[tuple]:
        return [(), *inputs[:8]]

    def array_pullback(self, call: Any, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [*(cotangents[0] * gradient for gradient in outputs[1:]), None, None]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            return super().pullback(inputs, outputs, cotangents)
        reason = "The Kalman likelihood has no second derivative."
        return [grad_not_implemented(self, i, value, reason) for i, value in enumerate(inputs)]


def kalman_loglik(
    A: Any, B: Any, C: Any, D: Any, Q: Any, R: Any, m0: Any, P0: Any, u: Any, y: Any
) -> Any:
    """log p(y | u) as a scalar PyTensor variable, differentiable in the first eight arguments.

        x[t+1] = A x[t] + B u[t] + N(0, Q)        x[0] ~ N(m0, P0)
        y[t]   = C x[t] + D u[t] + N(0, R)

    u is (N, inputs) and y is (N, outputs); NaN in y is a missing value. Q, R and P0 may be
    singular, and only their symmetric parts count. Where the model gives the data no density,
    the value is -inf and the gradient is zero.

    The data may be arrays or shared variables. `pm.Data` refuses NaN; `pytensor.shared` does not.
    """
    return KalmanLoglik()(A, B, C, D, Q, R, m0, P0, u, y)[0]
