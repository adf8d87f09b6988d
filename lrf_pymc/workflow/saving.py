"""What of a `Result` goes into its folder. `loading` is the inverse."""

from dataclasses import asdict, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lrf_pymc import compat, presenter
from lrf_pymc.diagnostics import quality
from lrf_pymc.errors import LrfError, reason
from lrf_pymc.latent.mixing import mixing
from lrf_pymc.laws import flaws
from lrf_pymc.laws.law import Law, interval
from lrf_pymc.laws.modes import modes
from lrf_pymc.plain import Json
from lrf_pymc.records import Record
from lrf_pymc.storage import contents, folder, instruments, laws
from lrf_pymc.workflow import experiment

if TYPE_CHECKING:
    from lrf_pymc.workflow.result import Result

_RECORD_FIELDS = [field.name for field in fields(Record) if field.name not in ("u", "y")]


def save(
    result: "Result", directory: Path, report: bool = True, encoded: dict[str, bytes] | None = None
) -> Path:
    """Saves of one fit, as it advances, may share what they have `encoded`."""
    found = {name: law for name in contents.LAWS if (law := getattr(result, name))}
    survey, errors = instruments.describe_survey(result.survey)
    fit = {
        "provenance": result.provenance,
        "study": result.study.to_dict(),
        "records": [{key: getattr(r, key) for key in _RECORD_FIELDS} for r in result.records],
        "hold": result.model.hold,
        "priors": {name: prior.to_dict() for name, prior in result.model.priors.items()},
        "findings": [asdict(finding) for finding in result.findings],
        "survey": survey,
        **{name: laws.describe(law) for name, law in found.items()},
    }
    arrays = {f"{x}{i}": getattr(r, x) for i, r in enumerate(result.records) for x in "uy"}
    arrays |= errors
    main = result.records[experiment.strongest(result.records)]
    main = experiment.modelled(result.study, result.model.layout, main)
    if result.survey.sightings or not np.array_equal(result.model.record.y, main.y, equal_nan=True):
        arrays |= {f"mended_{x}": getattr(result.model.record, x) for x in "uy"}
    groups = {"posterior": compat.groups(result.idata), "states": {"states": result.states}}
    groups |= {name: laws.groups_of(law) for name, law in found.items()}
    draw = partial(page, result) if report else None
    contents.write(directory, contents.Contents(fit, arrays, groups), result.summary, draw, encoded)
    return directory


def page(result: "Result", sensitivity: Json | None) -> bytes:
    try:
        return presenter.load().render(result, sensitivity).encode(errors="replace")
    except Exception as error:
        raise LrfError(f"The report could not be drawn ({reason(error)}).") from error


def flaws_of(result: "Result") -> list[flaws.Flaw]:
    if result.law is None:
        return []
    main = experiment.strongest(result.records)
    return list(flaws.flaws(result.law, result.model.record, main))


def summarise(result: "Result") -> Json:
    """The content of `summary.json`."""
    model, law, found = result.model, result.law, flaws_of(result)
    return {
        "format_version": folder.FORMAT_VERSION,
        "quality": result.quality,
        "verdict": quality.headline(law, result.findings),
        "validation": law and law.validation and law.validation._asdict(),
        "instrument": flaws.by_channel(found),
        "instrument_text": [flaw.sentence for flaw in found],
        "converged": result.converged,
        "warnings": result.warnings,
        "findings": [asdict(finding) for finding in result.findings],
        "seed": result.study.sampler.seed,
        **result.provenance,
        "per_unit_mass": not model.layout.has_force and "m" not in result.study.priors,
        "latent": {
            "divergences": result.divergences,
            "parameters": {
                n: interval(x.ravel()) | mixing(x) for n, x in result.latent_draws().items()
            },
            "kernel": model.kernel,
            "hold": model.hold,
            "priors": {name: str(p) for name, p in model.priors.items() if p.location.size},
        },
        "law": law and _law(law),
        "regression": result.regression and _law(result.regression),
        "elements": law.elements if law else [],
        "modes": modes(law) if law else [],
        "backbone": result._sketch.attrs["text"] if law else None,
    }


def _law(law: Law) -> Json:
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
        "weights": {name: weight._asdict() for name, weight in law.weights.items()},
        "minor": law.minor,
        "checks": law.checks,
        "mixing": {key.short: mixing(x) for key, x in law.traces.items()},
    }
