"""The verdict on a fit."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import arviz as az

from lrf_pymc.dynamics.layout import Layout, confounded
from lrf_pymc.laws.law import interval
from lrf_pymc.records import Record
from lrf_pymc.workflow.findings import Finding
from lrf_pymc.workflow.study import Study

if TYPE_CHECKING:
    from lrf_pymc.workflow.result import Result

UNFINISHED = Finding(
    "unfinished", "The fit stopped after stage 1: run it again to get a law.", "failure"
)


def before_fit(records: Sequence[Record], study: Study, layout: Layout) -> list[Finding]:
    """What can be said from the data and the sensors alone."""
    found = [Finding("record", note) for record in records for note in record.notes]
    if not layout.has_force and "m" not in study.priors:
        message = (
            "With no measured force the mass cannot be identified, so every result is per unit "
            "mass. Give --mass for physical units."
        )
        found.append(Finding("per_unit_mass", message))
    if pairs := confounded(layout):
        listed = "; ".join(f"{layout.labels[a]} and {layout.labels[b]}" for a, b in pairs)
        message = (
            f"The sensors cannot tell an unknown force in these elements apart: {listed}. Only "
            "the form of the law can separate them, so add a sensor between them to be sure."
        )
        found.append(Finding("confounded", message))
    return found


def table(result: "Result") -> dict[str, dict[str, Any]]:
    """Each free parameter of stage 1: its interval, R-hat and bulk ESS."""
    rows = {}
    for name, draws in result.latent_draws().items():
        checks = {"r_hat": float(az.rhat(draws)), "ess_bulk": float(az.ess(draws))}
        rows[name] = interval(draws.ravel()) | checks
    return rows


def after_fit(result: "Result") -> list[Finding]:
    found = []
    rows = table(result)
    if bad := [name for name, row in rows.items() if not row["r_hat"] <= 1.01]:
        found.append(
            Finding(
                "r_hat",
                f"R-hat is above 1.01 for {', '.join(bad)}: raise draws and tune.",
                "failure",
            )
        )
    if bad := [name for name, row in rows.items() if not row["ess_bulk"] >= 400]:
        found.append(
            Finding(
                "ess", f"The bulk ESS is under 400 for {', '.join(bad)}: raise draws.", "failure"
            )
        )
    if result.divergences:
        found.append(
            Finding(
                "divergences",
                f"{result.divergences} transitions diverged: raise target_accept.",
                "failure",
            )
        )
    return found
