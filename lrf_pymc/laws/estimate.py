"""An estimate of the motion behind the measurements, which stages 2 and 3 start from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lrf_pymc.dynamics import Force, Layout
from lrf_pymc.dynamics.library import surface
from lrf_pymc.dynamics.terms import Term
from lrf_pymc.laws import regression
from lrf_pymc.laws.formula import Formula
from lrf_pymc.laws.regression import Motion, rms


def ranges(layout: Layout, z: np.ndarray, v: np.ndarray) -> np.ndarray:
    """(elements, 2, 2): the lowest and highest stretch, then rate, of each element."""
    motion = np.stack([z @ layout.incidence.T, v @ layout.incidence.T], axis=2)
    return np.stack([motion.min(axis=0), motion.max(axis=0)], axis=2)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The motion on `rows` of the main record, by stage 1 or by a fitted law."""

    layout: Layout
    rows: slice
    dt: float
    z: np.ndarray  # (rows, masses), like `v`.
    v: np.ndarray
    force: np.ndarray  # (rows, elements)
    first_states: Sequence[np.ndarray]  # Displacements and velocities, at each record's first row.
    linear: Mapping[str, np.ndarray]  # The medians of stage 1.
    base: np.ndarray | None = None  # (rows, 2): its displacement and velocity, if it moves.

    @cached_property
    def sd(self) -> np.ndarray:
        """Of each displacement, then of each velocity."""
        return np.concatenate([self.z.std(axis=0), self.v.std(axis=0)])

    @cached_property
    def centre(self) -> np.ndarray:
        return self.z.mean(axis=0)

    def motions(self, origin: np.ndarray | float = 0.0) -> list[Motion]:
        joints, z = self.layout.incidence.T, self.z - origin
        columns = zip((z @ joints).T, (self.v @ joints).T, self.force.T, strict=True)
        return [Motion(z, v, force, self.dt, self.base) for z, v, force in columns]

    @cached_property
    def _centred(self) -> list[Motion]:
        return self.motions(self.centre)

    @cached_property
    def spreads(self) -> np.ndarray:
        """(elements, 3): the sd of each element's stretch, its rate and its force."""
        return np.array([[x.std() for x in motion[:3]] for motion in self._centred])

    @cached_property
    def rates(self) -> tuple[tuple[float, float], ...]:
        return tuple((rms(m.v), rms(np.diff(m.v)) / self.dt) for m in self._centred)

    @cached_property
    def omega(self) -> float:
        """The typical frequency of the motion."""
        return float(np.exp(np.mean([np.log(a / v) for v, a in self.rates])))

    @cached_property
    def fastest(self) -> float:
        """The highest frequency that the integrator must follow."""
        joints = self.layout.incidence
        stiffness = joints.T @ (self.linear["k"][:, None] * joints) / self.linear["m"][:, None]
        return max(float(np.sqrt(np.abs(np.linalg.eigvals(stiffness)).max())), self.omega)

    def forces(self, formula: Formula) -> list[Force]:
        """A formula's terms in every element, whose motion sets the span of a surface."""
        every = (
            Force(self.layout, element, term)
            for element, (z, v) in enumerate(ranges(self.layout, self.z, self.v))
            for term in (*formula.terms, *surface(formula.surface, tuple(z), tuple(v)))
        )
        return [force for force in every if force.possible]

    @cached_property
    def _sizes(self) -> dict[tuple[int, Term], np.ndarray]:
        return {}

    def term_size(self, element: int, term: Term) -> np.ndarray:
        """The term's rms over the motion, at each of its starting shapes."""
        if (element, term) not in self._sizes:
            motion = self._centred[element] if term.memory else self._centred[element].thinned(4000)
            X = regression.columns(term, term.starts(*self.spreads[element, :2]), motion)
            with np.errstate(over="ignore"):
                self._sizes[element, term] = np.sqrt(np.mean(np.nan_to_num(X) ** 2, axis=0))
        return self._sizes[element, term]
