"""Mode shapes that are known, as from a finite-element model.

The record still gives each mode's frequency, damping and gains. The shapes add what no sensor
shows: the motion of every other point, and how much each mode stretches a joint.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, optimize

from lrf_pymc.dynamics.modes.peak import Peak
from lrf_pymc.errors import LrfError

#: A mode of the record is one of the model's if their frequencies lie within this factor.
_APART = 1.3
#: A shape this small beside its largest entry is at a node.
_NODE = 1e-3


@dataclass(frozen=True, eq=False)
class Given:
    """Points count from 1, and 0 is the ground."""

    frequencies: np.ndarray
    shapes: np.ndarray  # (points, modes), of unit modal mass.
    forced: tuple[int, ...]
    measured: tuple[int, ...]
    joint: tuple[int, int] | None

    @staticmethod
    def solved(mass: np.ndarray, stiffness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The frequencies and shapes of two matrices."""
        if mass.ndim != 2 or {mass.shape, stiffness.shape} != {mass.shape[:1] * 2}:
            raise LrfError("The mass and the stiffness must be square matrices of one size.")
        for name, matrix in (("mass", mass), ("stiffness", stiffness)):
            if np.abs(matrix - matrix.T).max() > 1e-6 * np.abs(matrix).max():
                raise LrfError(f"The {name} matrix is not symmetric: give the whole of it.")
        try:
            squares, shapes = linalg.eigh(stiffness, mass)
        except linalg.LinAlgError:
            raise LrfError(
                "The mass matrix is not positive definite: condense out the coordinates that "
                "have no mass."
            ) from None
        elastic = squares > 1e-10 * squares.max()
        return np.sqrt(squares[elastic]) / (2 * np.pi), shapes[:, elastic]

    def checked(self) -> Self:
        points, count = self.shapes.shape
        if count != len(self.frequencies) or not count:
            raise LrfError(
                f"There are {len(self.frequencies)} frequencies and {count} shapes: give a "
                "frequency for each mode, and a row of shapes for each point."
            )
        places = {"forced": (0, self.forced), "measured": (1, self.measured)}
        for name, (least, own) in (places | {"elements": (0, self.joint or ())}).items():
            if any(not least <= point <= points for point in own):
                raise LrfError(f"{name}={list(own)} names no point: use {least} to {points}.")
        if self.joint and not self.stretches.any():
            raise LrfError(f"No mode stretches the joint {list(self.joint)}: check its points.")
        return self

    def _at(self, point: int) -> np.ndarray:
        return self.shapes[point - 1] if point else np.zeros(len(self.frequencies))

    @property
    def stretches(self) -> np.ndarray:
        first, second = self.joint or (0, 0)
        return self._at(second) - self._at(first)

    def matched(
        self, frequencies: Sequence[float], seen: np.ndarray, taken: Sequence[int | None] = ()
    ) -> list[int | None]:
        """Which of the model's modes each of the record's is, by its frequency and by the modal
        assurance of the shape that the sensors have `seen` (modes, outputs)."""
        own = self.shapes[np.array(self.measured) - 1].T
        sizes = np.outer(*(np.sum(x**2, axis=1) for x in (seen, own)))
        apart = np.abs(np.log(np.divide.outer(frequencies, self.frequencies))) / np.log(_APART)
        hidden = np.abs(own).max(axis=1) <= _NODE * np.abs(self.shapes).max(axis=0)
        barred = (
            (apart > 1) | hidden | np.isin(np.arange(len(own)), [x for x in taken if x is not None])
        )
        cost = np.where(barred, 1e3, apart + 1 - (seen @ own.T) ** 2 / (sizes + 1e-300))
        pairs = dict(zip(*optimize.linear_sum_assignment(cost), strict=True))
        return [
            int(pairs[i]) if i in pairs and not barred[i, pairs[i]] else None
            for i in range(len(seen))
        ]

    def scale(self, index: int, seen: np.ndarray) -> float:
        """A mode's coordinate per unit of the model's, if its sensors have `seen` this shape."""
        own = self.shapes[np.array(self.measured) - 1, index]
        return float(own @ own / (own @ seen))

    def placed(self, mode: Peak, index: int | None, seen: np.ndarray, own: Peak) -> Peak:
        """With what the model's mode `index` says of it. `own` is the lone mass's."""
        if index is None:
            return mode
        scale, stretch = self.scale(index, seen), self.stretches[index]
        shape = tuple((self.shapes[:, index] / scale).tolist())
        if not self.joint or mode.own or own.given is None:
            return mode._replace(given=index, shape=shape)
        joint = float(stretch / scale), float(stretch * scale / self.stretches[own.given] ** 2)
        return mode._replace(given=index, shape=shape, joint=joint)

    def gains(self, index: int, force: int | None, seen: np.ndarray) -> tuple[float, float]:
        """Of the first force and of the first output, for a mode whose coordinate is the joint's
        stretch. Its law is then the joint's own."""
        stretch = self.stretches[index]
        push = 1.0 if force is None else self._at(self.forced[force])[index] / stretch
        if not abs(push * stretch) > _NODE * np.abs(self.shapes[:, index]).max():
            raise LrfError(
                "By the shapes, the force acts at a node of the joint's mode: check forced."
            )
        return float(push), float(self.scale(index, seen) / stretch)
