"""Gaussian processes in time, as linear stochastic differential equations.

Hartikainen and Särkkä (2010), "Kalman filtering and smoothing solutions to temporal Gaussian
process regression models".
"""

from dataclasses import dataclass
from math import comb, sqrt
from typing import ClassVar

from lrf_pymc.dynamics import algebra
from lrf_pymc.dynamics.algebra import Numbers
from lrf_pymc.errors import LrfError
from lrf_pymc.symbolic.expression import ZERO, Node, Operand, apply, variable
from lrf_pymc.symbolic.tape import State

#: The shortest length scale, in samples, that one step of the extended filter can follow.
SHORTEST = 0.65


class Kernel:
    def realise(self, name: str) -> tuple[Node, list[State]]:
        """The process, and its states under names that start with `name`. They start stationary."""
        raise NotImplementedError

    def followed(self, step: Operand) -> "Kernel":
        """As a filter that linearises once in a `step` can follow it: what is faster is slowed, and
        keeps its power at low frequencies."""
        raise NotImplementedError

    def __add__(self, other: "Kernel") -> "Kernel":
        return _Sum(self, other)


@dataclass(frozen=True, eq=False)
class _Sum(Kernel):
    left: Kernel
    right: Kernel

    def realise(self, name: str) -> tuple[Node, list[State]]:
        (a, first), (b, second) = self.left.realise(f"{name}a"), self.right.realise(f"{name}b")
        return a + b, first + second

    def followed(self, step: Operand) -> Kernel:
        return self.left.followed(step) + self.right.followed(step)

    def __repr__(self) -> str:
        return f"{self.left} + {self.right}"


@dataclass(frozen=True, eq=False)
class _Matern(Kernel):
    #: At unit variance and rate: the states' covariance, and the driving noise's spectral density.
    _covariance: ClassVar[list[list[float]]]
    _density: ClassVar[float]
    sigma_f2: Numbers
    ell: Numbers

    def __post_init__(self) -> None:
        variance, ell = self._numbers()
        if variance.op == "const" and not variance.value >= 0:
            raise LrfError(f"sigma_f2 is {self.sigma_f2}: a variance cannot be negative.")
        if ell.op == "const" and not ell.value > 0:
            raise LrfError(f"ell is {self.ell}: give a positive length scale, in seconds.")

    def _numbers(self) -> list[Node]:
        return [algebra.vector(getattr(self, name), 1, name)[0] for name in ("sigma_f2", "ell")]

    def followed(self, step: Operand) -> Kernel:
        size, (variance, ell) = len(self._covariance), self._numbers()
        slowed = apply("max", ell, SHORTEST * size * sqrt(2 * size - 1) * step)
        return type(self)(variance * (ell / slowed), slowed)

    def realise(self, name: str) -> tuple[Node, list[State]]:
        """State j is the j-th derivative over rate**j, so that all are of the force's size."""
        size, (variance, ell) = len(self._covariance), self._numbers()
        rate, names = sqrt(2 * size - 1) / ell, [f"{name}.{j}" for j in range(size)]
        x = [variable(each) for each in names]
        last = sum((x[j] * (rate * -comb(size, j)) for j in range(size)), ZERO)
        states = [State(n, x[j + 1] * rate) for j, n in enumerate(names[:-1])]
        states.append(State(names[-1], last, diffusion=self._density * variance * rate))
        for state, row in zip(states, self._covariance, strict=True):
            state.covariances = {n: c * variance for n, c in zip(names, row, strict=True) if c}
            state.variance = state.covariances.pop(state.name)
        return x[0], states


class Matern12(_Matern):
    """A rough force, of variance `sigma_f2` and length scale `ell` in seconds. Kernels add."""

    _covariance, _density = [[1.0]], 2.0


class Matern32(_Matern):
    """A force with one derivative, of variance `sigma_f2` and length scale `ell` in seconds."""

    _covariance, _density = [[1.0, 0.0], [0.0, 1.0]], 4.0


class Matern52(_Matern):
    """A force with two derivatives, of variance `sigma_f2` and length scale `ell` in seconds."""

    _covariance, _density = [[1.0, 0.0, -1 / 3], [0.0, 1 / 3, 0.0], [-1 / 3, 0.0, 1.0]], 16 / 3


KERNELS = {"matern12": Matern12, "matern32": Matern32, "matern52": Matern52}
