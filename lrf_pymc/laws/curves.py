"""A law's force along a path, or over a grid, with bands."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrf_pymc.laws import regression
from lrf_pymc.laws.bands import Band
from lrf_pymc.laws.law import Law
from lrf_pymc.laws.modes import is_spring
from lrf_pymc.laws.regression import Motion

DRAWS = 200


def force_along(law: Law, element: int, path: Motion) -> np.ndarray:
    """The force of the law's posterior mean. Memory starts from zero."""
    mean = law.mean
    pushes = (regression.push(force, mean, path) for force in law.form.forces(element))
    return sum(pushes, np.zeros(len(path.z)))


def stiffness(law: Law, element: int) -> float:
    """The mean stiffness of its springs, which is zero where there is none."""
    return sum(
        law.mean[force.coefficient] for force in law.form.forces(element) if is_spring(force)
    )


def _thinned(law: Law, count: int = DRAWS) -> Law:
    return replace(law, draws=law.draws.iloc[:: max(len(law.draws) // count, 1)])


def _band(draws: np.ndarray) -> Band:
    return Band(draws.mean(axis=0), *np.quantile(draws, [0.025, 0.975], axis=0))


class Section(NamedTuple):
    """A law's force along one variable, and a path's samples less the other one's effect."""

    samples_x: np.ndarray
    samples: np.ndarray
    x: np.ndarray
    law: Band


def section(law: Law, element: int, path: Motion, along: str, cycles: slice) -> Section:
    """Along "z" at zero velocity, or along "v" at the mean displacement and from zero force.

    A law with memory has no curve. It is then traced over `cycles` of the path, with no width.
    """
    fitted, own = force_along(law, element, path), getattr(path, along)
    if any(force.memories for force in law.form.forces(element)):
        rest = 0.0 * own if along == "z" else stiffness(law, element) * path.z
        loop = (fitted - rest)[cycles]
        return Section(own, path.force - rest, own[cycles], Band(loop, loop, loop))
    x, centre, thin = np.linspace(own.min(), own.max(), 121), path.z.mean(), _thinned(law)
    if along == "z":
        draws = thin.force(x, 0.0, element)
        kept = force_along(law, element, path._replace(v=0 * path.v, base=None))
    else:
        draws = thin.force(centre, x, element) - thin.force(centre, [0.0], element)
        flat = path._replace(z=0 * path.z + centre, base=None)
        kept = force_along(law, element, flat)
        kept -= force_along(law, element, flat._replace(v=0 * path.v))
    return Section(own, path.force - fitted + kept, x, _band(draws))


def surface(law: Law, element: int) -> tuple[np.ndarray, np.ndarray, Band]:
    """A grid of z and v, and over it (v, z) the force of every term but `z`, `v` and `1`."""
    z, v = (np.linspace(low, high, 31) for low, high in law.ranges[element])
    plain = [force for force in law.form.forces() if not force.nonlinear]
    curved = replace(_thinned(law), form=law.form.changed(drop=plain))
    return z, v, _band(curved.force(z, v[:, None], element))
