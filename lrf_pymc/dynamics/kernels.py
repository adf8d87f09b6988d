"""Gaussian processes in time, as linear stochastic differential equations."""

from collections.abc import Callable
from dataclasses import dataclass
from math import comb, sqrt
from typing import Any, NamedTuple, Protocol

import numpy as np

from lrf_pymc.dynamics import algebra
from lrf_pymc.errors import LrfError


class Process(NamedTuple):
    """`x' = F x + noise` of spectral density `W`, stationary at covariance `P`; `f = H x`."""

    F: np.ndarray
    W: np.ndarray
    P: np.ndarray
    H: np.ndarray


class Kernel(Protocol):
    def process(self) -> Process: ...


def stack(processes: list[Process]) -> Process:
    """Independent processes side by side, with a row of `H` for each."""
    size = sum(len(p.F) for p in processes)
    F, W, P = algebra.zeros(3, size, size)
    joint = Process(F, W, P, algebra.zeros(len(processes), size))
    start = 0
    for row, part in enumerate(processes):
        block = slice(start, start + len(part.F))
        joint.F[block, block], joint.W[block, block], joint.P[block, block] = part[:3]
        joint.H[row, block] = part.H[0]
        start = block.stop
    return joint


@dataclass(frozen=True, eq=False)
class _Sum:
    parts: tuple[Kernel, ...]

    def __add__(self, other: Kernel) -> "_Sum":
        return _Sum((*self.parts, other))

    def process(self) -> Process:
        joint = stack([part.process() for part in self.parts])
        return joint._replace(H=joint.H.sum(axis=0, keepdims=True))


@dataclass(frozen=True, eq=False)
class _Matern(Kernel):
    sigma_f2: Any
    ell: Any

    def __post_init__(self) -> None:
        if not algebra.symbolic(self.sigma_f2) and not self.sigma_f2 >= 0:
            raise LrfError(f"sigma_f2 is {self.sigma_f2}: a variance cannot be negative.")
        if not algebra.symbolic(self.ell) and not self.ell > 0:
            raise LrfError(f"ell is {self.ell}: give a positive length scale, in seconds.")

    def __add__(self, other: Kernel) -> _Sum:
        return _Sum((self, other))

    def _build(self, covariance: list[list[float]], density: float) -> Process:
        """State j is the j-th derivative over rate**j, so that all are of the force's size."""
        size = len(covariance)
        variance = algebra.vector(self.sigma_f2, 1, "sigma_f2")[0]
        rate = sqrt(2 * size - 1) / algebra.vector(self.ell, 1, "ell")[0]
        companion = np.eye(size, k=1)
        companion[-1] = [-comb(size, j) for j in range(size)]
        W = algebra.zeros(size, size)
        W[-1, -1] = density * variance * rate
        return Process(
            algebra.product(companion, algebra.diagonal([rate] * size)),
            W,
            algebra.product(np.array(covariance), algebra.diagonal([variance] * size)),
            algebra.entries(np.eye(1, size), "H"),
        )


class Matern12(_Matern):
    """A rough force, of variance `sigma_f2` and length scale `ell` in seconds. Kernels add."""

    def process(self) -> Process:
        return self._build([[1.0]], 2.0)


class Matern32(_Matern):
    """A force with one derivative, of variance `sigma_f2` and length scale `ell` in seconds."""

    def process(self) -> Process:
        return self._build([[1.0, 0.0], [0.0, 1.0]], 4.0)


class Matern52(_Matern):
    """A force with two derivatives, of variance `sigma_f2` and length scale `ell` in seconds."""

    def process(self) -> Process:
        return self._build([[1.0, 0.0, -1 / 3], [0.0, 1 / 3, 0.0], [-1 / 3, 0.0, 1.0]], 16 / 3)


KERNELS: dict[str, Callable[[Any, Any], Kernel]] = {
    "matern12": Matern12,
    "matern32": Matern32,
    "matern52": Matern52,
}
