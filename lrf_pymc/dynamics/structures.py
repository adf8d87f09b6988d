"""Linear structures, whose parameters may be numbers or PyMC variables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lrf_pymc.dynamics import algebra
from lrf_pymc.dynamics.layout import Layout, chain_elements
from lrf_pymc.errors import LrfError


class Structure:
    """`M q'' + C q' + K q = forces`, from square matrices.

    The coordinates `q` are the displacements of the masses, unless `shapes` (masses,
    coordinates) maps them there.
    """

    def __init__(self, M: Any, C: Any, K: Any, shapes: Any = None) -> None:
        self.M, self.C, self.K = (
            np.atleast_2d(algebra.entries(value, name))
            for name, value in (("M", M), ("C", C), ("K", K))
        )
        size = len(self.M)
        if {self.M.shape, self.C.shape, self.K.shape} != {(size, size)}:
            raise LrfError(
                f"M, C and K have shapes {self.M.shape}, {self.C.shape} and {self.K.shape}: "
                "give three square matrices of one size."
            )
        if any(not algebra.symbolic(m) and not m > 0 for m in np.diag(self.M)):
            raise LrfError("A mass is zero or negative: every mass must be positive.")
        self.shapes = algebra.entries(np.eye(size) if shapes is None else shapes, "shapes")
        if self.shapes.ndim != 2 or self.shapes.shape[1] != size:
            raise LrfError(
                f"shapes is {self.shapes.shape}: give a row for each mass and {size} columns."
            )
        # The acceleration of each coordinate per unit acceleration of the ground.
        self._participation = algebra.entries(np.ones((size, 1)), "") if shapes is None else None

    @property
    def n_masses(self) -> int:
        return len(self.shapes)

    @staticmethod
    def chain(m: Any, c: Any, k: Any) -> "Structure":
        """A shear building: damper `c[i]` and spring `k[i]` join mass `i` to the one below."""
        size = algebra.entries(m, "m").size
        return assemble(chain_elements(size), algebra.vector(m, size, "m"), c, k)

    @staticmethod
    def modal(
        frequency: Any, damping_ratio: Any, shapes: Any, participation: Any = None
    ) -> "Structure":
        """Modes with natural frequencies in hertz and mass-normalised `shapes` (masses, modes).

        Base motion needs each mode's `participation` factor as well.
        """
        size = algebra.entries(frequency, "frequency").size
        omega = [2 * np.pi * f for f in algebra.vector(frequency, size, "frequency")]
        zeta = algebra.vector(damping_ratio, size, "damping_ratio")
        damping = algebra.diagonal([2 * z * w for z, w in zip(zeta, omega, strict=True)])
        modes = Structure(np.eye(size), damping, algebra.diagonal([w**2 for w in omega]), shapes)
        if participation is not None:
            modes._participation = algebra.vector(participation, size, "participation")[:, None]
        return modes


class Oscillator(Structure):
    """One mass `m` on a damper `c` and a spring `k`."""

    def __init__(self, m: Any, c: Any, k: Any) -> None:
        super().__init__(
            *(algebra.vector(x, 1, name) for name, x in (("m", m), ("c", c), ("k", k)))
        )


def assemble(elements: Sequence[tuple[int, int]], m: Any, c: Any, k: Any) -> Structure:
    """Point masses joined by a damper and a spring in each element."""
    joints = Layout(len(m), tuple(elements), (), (), ()).incidence
    C, K = (
        algebra.product(joints.T, algebra.diagonal(algebra.vector(x, len(joints), name)), joints)
        for name, x in (("c", c), ("k", k))
    )
    return Structure(algebra.diagonal(m), C, K)
