"""A law's force along a path, or over a grid, with bands; and its linear modes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from lrf_pymc.dynamics import CONSTANT, LINEAR, Force
from lrf_pymc.dynamics.library import IN_PLACE_OF
from lrf_pymc.dynamics.terms import STIFFNESS
from lrf_pymc.laws import regression
from lrf_pymc.laws.bands import Band
from lrf_pymc.laws.law import Interval, Law, interval
from lrf_pymc.laws.regression import Motion

DRAWS = 200


def force_along(law: Law, element: int, path: Motion) -> np.ndarray:
    """The force of the law's posterior mean. Memory starts from zero."""
    mean = law.mean
    pushes = (regression.push(force, mean, path) for force in law.form.forces(element))
    return sum(pushes, np.zeros(len(path.z)))


def stiffness(law: Law, element: int) -> float:
    """The mean stiffness of its springs, which is zero where there is none."""
    return sum(law.mean[force.coefficient] for force in law.form.forces(element) if _spring(force))


def _spring(force: Force) -> bool:
    """Whether its coefficient is a stiffness in small motions."""
    return IN_PLACE_OF.get(force.term, force.term) == STIFFNESS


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
    plain = [force for force in law.form.forces() if force.term in (*LINEAR, CONSTANT)]
    curved = replace(_thinned(law), form=law.form.changed(drop=plain))
    return z, v, _band(curved.force(z, v[:, None], element))


def modes(law: Law) -> list[dict[str, Interval]]:
    """Natural frequencies in hertz and damping ratios of the law's springs and viscous dampers.

    A mode with no positive stiffness has no frequency, and is left out.
    """
    form, joints = law.form, law.form.layout.incidence
    draws = _thinned(law, 500).columns
    masses = np.column_stack([draws[mass] for mass in form.body.parameters])
    linear = {name: np.zeros((len(masses), len(joints))) for name in ("z", "v")}
    for force in form.forces():
        if (name := "z" if _spring(force) else force.term.name.removesuffix("_abs")) in linear:
            linear[name][:, force.element] += draws[force.coefficient]
    squares, damping = np.empty((2, *masses.shape))
    for row, (m, k, c) in enumerate(zip(masses, linear["z"], linear["v"], strict=True)):
        squares[row], shapes = linalg.eigh(joints.T @ (k[:, None] * joints), np.diag(m))
        damping[row] = c @ (joints @ shapes) ** 2
    return [
        {
            "frequency": interval(np.sqrt(square) / (2 * np.pi)),
            "damping_ratio": interval(modal / (2 * np.sqrt(square))),
        }
        for square, modal in zip(squares.T, damping.T, strict=True)
        if np.all(square > 1e-12 * np.abs(squares).max())
    ]
