"""The table of a law's modes."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from lrf_pymc.dynamics import GROUND, MASS, Force
from lrf_pymc.dynamics.library import IN_PLACE_OF
from lrf_pymc.dynamics.modes import Gains, ModalTerm, Phase, Reach, Resonance
from lrf_pymc.dynamics.terms import STIFFNESS
from lrf_pymc.laws.law import Law, interval
from lrf_pymc.plain import Json


def is_spring(force: Force) -> bool:
    """Whether its coefficient is a stiffness in small motions."""
    return IN_PLACE_OF.get(force.term, force.term) == STIFFNESS


def modes(law: Law) -> list[Json]:
    """By rising frequency. docs/format.md lists the keys."""
    found = _of_masses(replace(law, draws=law.draws.iloc[:: max(len(law.draws) // 500, 1)]))
    if not law.form.modes:
        return found
    draws, gains = law.columns, law.form.having(Gains)[0]
    rows = [own | _described(law, gains) for own in found]
    for part in law.form.having(Resonance):
        own = {"frequency": draws[part.frequency], "damping_ratio": draws[part.damping_ratio]}
        rows.append({key: interval(x) for key, x in own.items()} | _described(law, part))
    return sorted(rows, key=lambda row: row["frequency"]["mean"])


def _of_masses(law: Law) -> list[Json]:
    """Natural frequencies in hertz and damping ratios of the law's springs and viscous dampers.

    A mode with no positive stiffness has no frequency, and is left out.
    """
    form, joints, draws = law.form, law.form.layout.incidence, law.columns
    masses = np.column_stack([draws[mass] for mass in form.body.parameters])
    linear = {name: np.zeros((len(masses), len(joints))) for name in ("z", "v")}
    for force in form.forces():
        if (name := "z" if is_spring(force) else force.term.name.removesuffix("_abs")) in linear:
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


def _described(law: Law, part: Gains | Resonance) -> Json:
    form, draws, mode = law.form, law.columns, part.mode
    layout, one = form.layout, np.ones(len(law.draws))
    pushes = {j: draws[key] for j, key in part.input_gains.items()}
    if isinstance(part, Gains):
        for j, at in enumerate(layout.forced):
            unit = -one if at == GROUND else 1 / draws[MASS.at(layout, 0)]
            pushes[j] = unit * pushes.get(j, part.push)
    shape = [one * gain for gain in part.shape(draws)]
    early = {x.output: draws[x.parameters[0]] for x in form.having(Phase) if x.mode == mode}
    joint = None
    if form.having(Reach) and (mode.own or form.has(Reach(layout, mode))):
        both = [one, one] if mode.own else [draws[key] for key in Reach(layout, mode).parameters]
        joint = {name: interval(x) for name, x in zip(("stretch", "reaction"), both, strict=True)}
    terms = (term for term in form.having(ModalTerm) if term.mode == mode)
    return {
        "name": mode.name,
        "has_law": mode.own,
        "given_mode": None if mode.given is None else mode.given + 1,
        "input_gains": [interval(pushes[j]) for j in sorted(pushes)],
        "sensor_gains": list(map(interval, shape)),
        "quadrature_gains": [interval(early.get(k, 0 * one)) for k in range(len(shape))],
        "nonlinear": form.bends(mode),
        "support": law.mode_support.get(mode.name),
        "joint": joint,
        "terms": {term.name: interval(draws[term.parameters[0]]) for term in terms},
    }
