"""The verdict on a fit. docs/diagnostics.md lists the findings."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from lrf_pymc.diagnostics import form, innovations, priors, sampler
from lrf_pymc.diagnostics.findings import Finding
from lrf_pymc.dynamics.layout import Layout, confounded
from lrf_pymc.laws.law import interval
from lrf_pymc.records import Record, problems
from lrf_pymc.workflow.study import Study

if TYPE_CHECKING:
    from lrf_pymc.workflow.result import Result

UNFINISHED = Finding(
    "unfinished", "The fit stopped after stage 1: run it again to get a law.", "failure"
)
_ORDER = ("failure", "warning", "note")

innovation_tests = innovations.tests
standardised_innovations = innovations.standardised


def before_fit(records: Sequence[Record], study: Study, layout: Layout) -> list[Finding]:
    """What can be said from the data and the sensors alone."""
    found = []
    for number, record in enumerate(records, 1):
        which = f"Record {number}: " * (len(records) > 1)
        found += [Finding("record", which + note) for note in record.notes]
        found += [
            Finding(p.kind.replace(" ", "_"), which + p.message, "warning" if p.serious else "note")
            for p in problems(record)
        ]
    if not layout.has_force and "m" not in study.priors:
        message = (
            "With no measured force the mass cannot be identified, so every result is per unit "
            "mass. Give --mass for physical units."
        )
        found.append(Finding("per_unit_mass", message, "note"))
    if pairs := confounded(layout):
        listed = "; ".join(f"{layout.labels[a]} and {layout.labels[b]}" for a, b in pairs)
        message = (
            f"The sensors cannot tell an unknown force in these elements apart: {listed}. Only "
            "the form of the law can separate them, so add a sensor between them to be sure."
        )
        found.append(Finding("confounded", message))
    return found


def table(result: "Result") -> dict[str, dict[str, Any]]:
    """Each free parameter of stage 1: its interval, R-hat, and bulk and tail ESS."""
    return {n: interval(x.ravel()) | sampler.mixing(x) for n, x in result.latent_draws().items()}


def after_fit(result: "Result") -> list[Finding]:
    """What the draws and the residuals say, the gravest first."""
    law = result.law
    found = [*sampler.chains(result.latent_draws(), result.idata["sample_stats"])]
    if law is not None and law.stage == "refined":
        found += [*sampler.importance(law), *form.findings(law)]
    elif law is not None:
        message = (
            "The law is a regression on smoothed states, which understates a nonlinearity. "
            "Refine it for accurate coefficients."
        )
        found.append(Finding("unrefined", message, "note"))
    found += [*innovations.findings(result), *priors.findings(result)]
    return sorted(found, key=lambda finding: _ORDER.index(finding.level))
