"""A `Result` from its folder."""

from dataclasses import replace
from pathlib import Path

from lrf_pymc import compat
from lrf_pymc.diagnostics.findings import Finding
from lrf_pymc.dynamics import bounded
from lrf_pymc.latent.model import LatentModel
from lrf_pymc.records import Record
from lrf_pymc.storage import contents, instruments, laws
from lrf_pymc.workflow import experiment
from lrf_pymc.workflow.result import Result
from lrf_pymc.workflow.study import Study


def load(directory: str | Path) -> Result:
    """Open the result saved in `directory`. A damaged one, or a newer one, raises `LrfError`."""
    return contents.read(Path(directory), _restore)


def _restore(stored: contents.Contents) -> Result:
    fit, arrays, groups = stored
    study = Study.from_dict(fit["study"])
    records = tuple(
        Record(arrays[f"u{i}"], arrays[f"y{i}"], **rest) for i, rest in enumerate(fit["records"])
    )
    layout = experiment.layout_of(study, records)
    main = experiment.modelled(study, layout, records[experiment.strongest(records)])
    if "mended_y" in arrays:
        main = replace(main, u=arrays["mended_u"], y=arrays["mended_y"])
    priors = {
        name: bounded.restore(p).sized(len(p["location"])) for name, p in fit["priors"].items()
    }
    spec = study.model
    return Result(
        study,
        records,
        LatentModel(main, layout, spec.kernel, fit["hold"], priors, spec.start, spec.averaged),
        compat.inference_data(groups["posterior"]),
        groups["states"]["states"],
        **{x: laws.restore(fit[x], groups[x], layout) for x in contents.LAWS if x in fit},
        findings=tuple(Finding(**finding) for finding in fit["findings"]),
        provenance=fit.get("provenance", {}),
        survey=instruments.restore_survey(fit.get("survey", []), arrays, layout, len(records)),
    )
