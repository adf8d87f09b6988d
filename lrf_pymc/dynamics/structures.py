"""Linear structures, whose parameters may be numbers or PyMC variables, and their parts."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lrf_pymc.dynamics import algebra, friction, ground
from lrf_pymc.dynamics.algebra import Numbers, diagonal
from lrf_pymc.dynamics.layout import GROUND
from lrf_pymc.dynamics.parameters import Dimension, Kind, Parameter
from lrf_pymc.dynamics.parts import OWN, Assembly, Part, Sizes, Step
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.errors import LrfError
from lrf_pymc.symbolic.expression import ZERO, substitute
from lrf_pymc.symbolic.tape import State

MASS = Kind("m", "mass", Dimension(1, -1, 2), positive=True, mechanical=True)


class Structure:
    """`M q'' + C q' + K q = forces`.

    Parameters
    ----------
    M, C, K
        Square matrices of mass, damping and stiffness, whose entries may be PyMC variables.
    shapes
        (masses, coordinates): the displacements per unit of `q`. By default `q` is those.
    """

    def __init__(self, M: Numbers, C: Numbers, K: Numbers, shapes: Numbers = None) -> None:
        self.M, self.C, self.K = (
            np.atleast_2d(algebra.matrix(value, name))
            for name, value in (("M", M), ("C", C), ("K", K))
        )
        size = len(self.M)
        if {self.M.shape, self.C.shape, self.K.shape} != {(size, size)}:
            raise LrfError(
                f"M, C and K have shapes {self.M.shape}, {self.C.shape} and {self.K.shape}: "
                "give three square matrices of one size."
            )
        if any(m.op == "const" and not m.value > 0 for m in np.diag(self.M)):
            raise LrfError("A mass is zero or negative: every mass must be positive.")
        self.shapes = algebra.matrix(np.eye(size) if shapes is None else shapes, "shapes")
        if self.shapes.ndim != 2 or self.shapes.shape[1] != size:
            raise LrfError(
                f"shapes is {self.shapes.shape}: give a row for each mass and {size} columns."
            )
        # The acceleration of each coordinate per unit acceleration of the ground.
        self._participation = np.ones(size) if shapes is None else None

    def __repr__(self) -> str:
        listed = (f"{name}={algebra.described(getattr(self, name))}" for name in "MCK")
        return f"Structure({', '.join(listed)})"

    @property
    def n_masses(self) -> int:
        return len(self.shapes)

    @staticmethod
    def chain(m: Numbers, c: Numbers, k: Numbers) -> "Structure":
        """A shear building: damper `c[i]` and spring `k[i]` join mass `m[i]` to the one below."""
        size = algebra.length(m, "m")
        joints = np.eye(size) - np.eye(size, k=-1)
        given = (("m", m), ("c", c), ("k", k))
        M, C, K = (diagonal(algebra.vector(x, size, name)) for name, x in given)
        return Structure(M, joints.T @ C @ joints, joints.T @ K @ joints)

    @staticmethod
    def modal(
        frequency: Numbers, damping_ratio: Numbers, shapes: Numbers, participation: Numbers = None
    ) -> "Structure":
        """Modes, each with a natural `frequency` in hertz and a `damping_ratio`.

        `shapes` (masses, modes) are mass-normalised. Base motion needs each mode's
        `participation` factor as well.
        """
        size = algebra.length(frequency, "frequency")
        omega = 2 * np.pi * algebra.vector(frequency, size, "frequency")
        damping = 2 * omega * algebra.vector(damping_ratio, size, "damping_ratio")
        modes = Structure(np.eye(size), diagonal(damping), diagonal(omega * omega), shapes)
        if participation is not None:
            modes._participation = algebra.vector(participation, size, "participation")
        return modes


class Oscillator(Structure):
    """One mass `m` on a damper `c` and a spring `k`."""

    def __init__(self, m: Numbers, c: Numbers, k: Numbers) -> None:
        super().__init__(*map(algebra.vector, (m, c, k), (1, 1, 1), "mck"))

    def __repr__(self) -> str:
        m, c, k = (algebra.described(x).strip("[]") for x in (self.M, self.C, self.K))
        return f"Oscillator(m={m}, c={c}, k={k})"


@dataclass(frozen=True)
class Body(Part):
    """What the forces move: a `given` structure, or else the layout's point masses."""

    step = Step.STRUCTURE
    given: Structure | None = None

    @property
    def parameters(self) -> list[Parameter]:
        masses = range(0 if self.given else self.layout.n_masses)
        return [MASS.at(self.layout, index) for index in masses]

    @property
    def structure(self) -> Structure:
        M = diagonal([mass.node for mass in self.parameters])
        return self.given or Structure(M, 0 * M, 0 * M)

    @property
    def memories(self) -> list[str]:
        size = len(self.given.M) if self.given else self.layout.n_masses
        return [letter + f"{i + 1}" * (size > 1) for letter in "zv" for i in range(size)]

    def priors(self, sizes: Sizes) -> list[Prior]:
        return [sizes.masses.entry(mass.entry) for mass in self.parameters]

    def apply(self, assembly: Assembly) -> None:
        """Newton's law, relative to the ground."""
        structure, loads = self.structure, np.full(self.layout.n_masses + 1, ZERO)
        for mass, value in zip(self.layout.forced, assembly.inputs, strict=True):
            loads[mass] += value
        assembly.ground, shapes = loads[GROUND], structure.shapes
        if GROUND in self.layout.forced:
            _refer_to_base(assembly)
        joints = (self.layout.incidence @ shapes).T
        restoring = np.hstack([structure.K, structure.C, joints]) @ np.array(
            assembly.coordinates + assembly.forces
        )
        rates = algebra.inverse(structure.M) @ (shapes.T @ loads[1:] - restoring)
        if GROUND in self.layout.forced:
            if structure._participation is None:
                raise LrfError("Base motion of a modal model needs its participation factors.")
            rates -= [assembly.ground * share for share in structure._participation]
        rates[0] += assembly.modal.loads[OWN]
        if slips := friction.slips(self.layout, assembly, shapes @ rates):
            for nodes in (rates, restoring, *assembly.laws):
                nodes[:] = [substitute(node, slips) for node in nodes]
            _fill_in(assembly, slips)
        assembly.restoring, assembly.acceleration = list(restoring), list(shapes @ rates)
        velocities = assembly.coordinates[len(rates) :]
        assembly.states += map(State, self.memories, [*velocities, *rates])


def _refer_to_base(assembly: Assembly) -> None:
    """The laws acted before the inputs' flaws were undone, so they left the base's motion open."""
    keys = ground.DISPLACEMENT, ground.VELOCITY
    base = {key: assembly.integral(assembly.ground, key.times) for key in keys}
    for law in assembly.laws:
        law[:] = [substitute(node, base) for node in law]
    _fill_in(assembly, base)


def _fill_in(assembly: Assembly, values: Mapping) -> None:
    """Put what was left open into the states so far, and into what the modes read."""
    for state in assembly.states:
        state.rate = substitute(state.rate, values)
    tables: list[dict] = [assembly.modal.accelerations, assembly.modal.readings]
    for table in tables:
        table.update({key: substitute(node, values) for key, node in table.items()})
