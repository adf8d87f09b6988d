"""Exact discretisation of a linear SDE whose input is a polynomial over each step."""

from collections.abc import Callable

from pytensor.tensor import TensorLike

from lrf_pymc.compiled.differences import Differences
from lrf_pymc.compiled.native import Arrays, Backend, NativeOp, batched
from lrf_pymc.dynamics.exponential import held_last, transition, transition_adjoint


class _StepOp(NativeOp):
    __props__ = ("degree", "constant")

    def __init__(self, degree: int, constant: bool = False) -> None:
        self.degree, self.constant = degree, constant


class Discretise(_StepOp):
    """(F, G, W, dt) -> (A, B, Q)"""

    def function(self) -> Callable[..., tuple]:
        degree, constant = self.degree, self.constant

        def step(F, G, W, dt):  # type: ignore[no-untyped-def]
            A, B, Q = transition(F, G, W, dt.item(), degree)
            return A, held_last(B, degree, False) if constant else B, Q

        return step

    def shapes(self, *inputs: tuple) -> list[tuple]:
        F, (n, q), W, _ = inputs
        return [F, (n, None if q is None else q + (q - int(self.constant)) * self.degree), W]

    def array_pullback(
        self, backend: Backend, inputs: Arrays, outputs: Arrays, cotangents: Arrays
    ) -> list:
        adjoint = DiscretiseAdjoint(self.degree, self.constant)
        slopes = backend.run(adjoint, *inputs, *backend.filled(cotangents, outputs))
        # The step depends on dt only through F dt, G dt and W dt.
        return [*slopes, _inner(slopes, inputs[:3]) / inputs[3]]


class DiscretiseAdjoint(_StepOp):
    """(F, G, W, dt, dA, dB, dQ) -> (dF, dG, dW)"""

    def function(self) -> Callable[..., tuple]:
        degree, constant = self.degree, self.constant

        def step_adjoint(F, G, W, dt, dA, dB, dQ):  # type: ignore[no-untyped-def]
            if constant:
                whole = held_last(dB, degree, True)
                return transition_adjoint(F, G, W, dt.item(), degree, dA, whole, dQ)
            return transition_adjoint(F, G, W, dt.item(), degree, dA, dB, dQ)

        return step_adjoint

    def shapes(self, *inputs: tuple) -> list[tuple]:
        return list(inputs[:3])

    def array_pullback(
        self, backend: Backend, inputs: Arrays, outputs: Arrays, cotangents: Arrays
    ) -> list:
        along = backend.filled(cotangents, inputs)
        curved = backend.run(Differences(self), *inputs, *along)
        step = Discretise(self.degree, self.constant)
        moved = backend.run(Differences(step), *inputs[:4], *along[:4])
        by_step = (_inner(curved, inputs[:3]) + _inner(outputs, along[:3])) / inputs[3]
        return [*curved, by_step, *moved]


def _inner(left: Arrays, right: Arrays) -> TensorLike:
    return sum((a * b).sum() for a, b in zip(left, right, strict=True))


def discretise(
    F: TensorLike, G: TensorLike, W: TensorLike, dt: TensorLike, degree: int, constant: bool = False
) -> Arrays:
    """A, B and Q, as PyTensor variables, for a step dt of dx = (F x + G u) dt + noise.

    F is (n, n), G is (n, q), and W (n, n) is the noise's spectral density. Over the step,
    u(t + s dt) = sum_j c_j s^j for s in [0, 1] and j = 0..degree. B is (n, q (degree + 1)), and its
    column j q + i multiplies c_j of input i. Differentiable in F, G, W and dt, which may have
    leading axes. If the last input is a `constant`, its one column comes last.
    """
    return batched(Discretise(degree, constant), (2, 2, 2, 0), F, G, W, dt)
