"""The figures of a result as plain data: the content of `summary.json`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import linalg

from lrf_pymc.laws.law import Law, interval
from lrf_pymc.storage.folder import FORMAT_VERSION
from lrf_pymc.workflow import diagnostics

if TYPE_CHECKING:
    from lrf_pymc.workflow.result import Result


def summarise(result: "Result") -> dict[str, Any]:
    model, law = result.model, result.law
    return {
        "format_version": FORMAT_VERSION,
        "converged": result.converged,
        "warnings": result.warnings,
        "findings": [asdict(finding) for finding in result.findings],
        "seed": result.study.sampler.seed,
        **result.provenance,
        "per_unit_mass": not model.layout.has_force and "m" not in result.study.priors,
        "latent": {
            "divergences": result.divergences,
            "parameters": diagnostics.table(result),
            "kernel": model.kernel,
            "hold": model.hold,
            "priors": {name: str(p) for name, p in model.priors.items() if p.location.size},
        },
        "law": law and _law(law),
        "regression": result.regression and _law(result.regression),
        "elements": law.elements if law else [],
        "modes": modes(law) if law else [],
    }


def _law(law: Law) -> dict[str, Any]:
    return {
        "stage": law.stage,
        "equation": law.text(),
        "latex": law.latex(),
        "linear": law.is_linear,
        "parameters": law.parameters,
        "shapes": law.shapes,
        "nuisance": law.nuisance,
        "hold": law.form.hold,
        "ranking": law.ranking,
        "support": law.support,
        "checks": law.checks,
    }


def modes(law: Law) -> list[dict[str, Any]]:
    """Natural frequencies in hertz and damping ratios of the law's `z` and `v` terms.

    A mode with no positive stiffness has no frequency, and is left out.
    """
    form, joints = law.form, law.form.layout.incidence
    draws = law.draws.iloc[:: max(len(law.draws) // 500, 1)]
    linear = {name: np.zeros((len(draws), len(joints))) for name in ("z", "v")}
    for element, term in form.terms:
        if term.name in linear:
            linear[term.name][:, element] = draws[form.coefficient((element, term))]
    masses = draws[[form.mass(i) for i in range(form.layout.n_masses)]].to_numpy()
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
