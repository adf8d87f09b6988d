"""The checks of `lrf_pymc.diagnostics`, on a study or a result."""

from collections.abc import Sequence

import numpy as np

from lrf_pymc.diagnostics import form, innovations, priors, quality, sampler, setup
from lrf_pymc.diagnostics.findings import Finding, ranked
from lrf_pymc.dynamics import Layout
from lrf_pymc.latent.mixing import mixing
from lrf_pymc.latent.model import LatentModel
from lrf_pymc.plain import Json
from lrf_pymc.records import Record
from lrf_pymc.workflow import experiment, wishes
from lrf_pymc.workflow.result import Result
from lrf_pymc.workflow.study import Study

_ONE_OF_SEVERAL = Finding(
    "one_mode",
    "Stages 1 and 2 describe one mode of this structure, without its gains, and so will any "
    "simulation. Refine the law to fit them all, or give --modes 1 and no band.",
)


def standardised_innovations(result: Result) -> dict[str, np.ndarray]:
    """The one-step prediction errors (rows, outputs) of `result`, for "latent" and for "law"."""
    return innovations.standardised(result.latent, result.law)


def innovation_tests(result: Result) -> dict[str, dict[str, Json]]:
    """Tests of those errors of `result`, by stage and output. docs/diagnostics.md has the keys."""
    return innovations.tests(result.latent, result.law)


def table(result: Result) -> dict[str, dict[str, float]]:
    """R-hat and the effective sizes of each parameter of stage 1 in `result`."""
    return {name: mixing(x) for name, x in result.latent_draws().items()}


def seen(result: Result) -> Record:
    """The main record, mended, with every mode in it. Stage 1's has only one of them."""
    if not (result.law and result.law.form.modes):
        return result.model.record
    main = experiment.strongest(result.records)
    record = experiment.modelled(result.study, result.model.layout, result.records[main])
    return result.survey.mended(record, main)


def downsampled(model: LatentModel) -> Finding:
    message = (
        f"The record is fitted at {model.record.fs:.4g} Hz, with {model.averaged} readings "
        "filtered into each row. Give --downsample 1 to fit every reading."
    )
    return Finding("downsampled", message, "note")


def before_fit(records: Sequence[Record], study: Study, layout: Layout) -> list[Finding]:
    return setup.findings(records, layout, "m" in study.priors)


def after_fit(result: Result, earlier: Sequence[Finding] = ()) -> list[Finding]:
    """What the draws and the residuals say, with the `earlier` findings, the gravest first."""
    latent, law = result.latent, result.law
    stated = experiment.stated(result.study, latent.model.layout)
    found = [*sampler.chains(latent), *sampler.of_law(law), *form.findings(law)]
    found += [*innovations.findings(latent, law), *priors.findings(latent, law, stated)]
    if result.survey.modes and not (law and law.form.modes):
        found.append(_ONE_OF_SEVERAL)
    if latent.model.averaged > 1:
        earlier = [finding for finding in earlier if finding.code != "oversampling"]
        found.append(downsampled(latent.model))
    said = wishes.of(result.study, result.records[0], latent.model.layout)
    imposed = {slot for slot, wish in said.items() if wish.imposed}
    formula = result.study.law.formula is not None
    return ranked(quality.judged(law, seen(result), [*earlier, *found], imposed, formula))
