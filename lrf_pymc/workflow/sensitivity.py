"""How far a fit depends on its priors. docs/sensitivity.md explains the figures."""

import copy
import json
import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from lrf_pymc.diagnostics import power_scaling
from lrf_pymc.dynamics import Parameter
from lrf_pymc.errors import LrfError
from lrf_pymc.laws.stated import Stated
from lrf_pymc.plain import Json
from lrf_pymc.storage import atomic, folder
from lrf_pymc.workflow import loading, refits, runner
from lrf_pymc.workflow.pools import Scheduler
from lrf_pymc.workflow.progress import Reporter
from lrf_pymc.workflow.result import Result

FORMAT_VERSION = 1
MAX_SETS = 1000
#: Shifts of the mean, in posterior sds, from which a parameter is "moderate" and "sensitive".
MODERATE, SENSITIVE = 0.5, 1.0
_STAGES = {"latent": "stage 1", "law": "the law"}


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """Power-scaling and refits, for each parameter of stage 1 and of the final law."""

    _content: Json

    @property
    def warnings(self) -> list[str]:
        """Why some of the figures should be doubted."""
        return list(self._content["warnings"])

    def to_dict(self) -> Json:
        """The content of `sensitivity.json`."""
        return copy.deepcopy(self._content)

    def table(self) -> pd.DataFrame:
        """A row for each stage and parameter. Shifts are in posterior sds."""
        rows = {
            (stage, name): {
                **{key: p[key] for key in ("mean", "sd", "prior_scaling", "likelihood_scaling")},
                **{f"shift[{label}]": shift for label, shift in p["shifts"].items()},
                **{key: p[key] for key in ("largest_shift", "verdict", "converged")},
            }
            for stage, parameters in self._content["parameters"].items()
            for name, p in parameters.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["stage", "parameter"])

    def __repr__(self) -> str:
        text = self.table().to_string(float_format="{:.3g}".format)
        return "\n".join([text, *(f"! {warning}" for warning in self.warnings)])


def sensitivity(
    result: Result | str | Path,
    out: str | Path | None = None,
    sets: int = 4,
    scheduler: "Scheduler | None" = None,
    workers: int | None = None,
    random_seed: int | None = None,
    progressbar: bool = True,
) -> Sensitivity:
    """Power-scale a fit's prior and likelihood, and fit it again under other priors.

    Parameters
    ----------
    result
        A fit, or the folder that holds one.
    out
        A folder for `sensitivity.json`, and for `refits/`, from which a rerun resumes.
    sets
        How many sets of priors to draw, if the study lists none. With 0 nothing is refitted.
    scheduler, workers
        A Dask `Client`, cluster or address; or else the number of local processes. By default
        there are only as many as leave each chain a core.
    random_seed, progressbar
        As in PyMC. The seed is by default the fit's own.
    """
    if not 0 <= sets <= MAX_SETS:
        raise LrfError(f"Cannot draw {sets} sets of priors: ask for 0 to {MAX_SETS}.")
    if random_seed is not None and random_seed < 0:
        raise LrfError(f"The seed is {random_seed}: give a whole number from 0 up.")
    if not isinstance(result, Result):
        result = loading.load(result)
    settings = result.study.sampler
    seed = (settings.seed or 0) if random_seed is None else random_seed
    priors = _prior_sets(result, sets, seed)
    if workers is None:
        workers = max((os.cpu_count() or 1) // (settings.cores or settings.chains), 1)
    fits = {}
    if priors:
        with (
            tempfile.TemporaryDirectory() as scratch,
            Reporter(progressbar).task("Refitting under other priors") as advance,
        ):
            jobs, kept = refits.jobs(result, priors, seed), Path(out or scratch) / "refits"
            fits = runner.run_all(refits.refit, jobs, kept, scheduler, workers, advance)
    used = {
        label: {
            stage: {n: p.to_dict() for n, p in x.items()} for stage, x in each._asdict().items()
        }
        for label, each in priors.items()
    }
    header = {"format_version": FORMAT_VERSION, "seed": seed, "sets": list(priors)}
    text = folder.encode({**header, **_compare(result, priors, fits), "priors": used})
    if out is not None:
        atomic.write_one(Path(out) / "sensitivity.json", text)
    return Sensitivity(json.loads(text))


def _prior_sets(result: Result, count: int, seed: int) -> dict[str, Stated]:
    def rng(index: int) -> np.random.Generator:
        return np.random.default_rng([seed, index])

    listed = result.study.sensitivity
    if not listed or not count:
        return {f"set {i + 1}": refits.drawn(result, rng(i)) for i in range(count)}
    names = ["base", *(each.name for each in listed)]
    if len(set(names)) < len(names):
        raise LrfError("Each [[sensitivity]] set needs a name of its own, other than 'base'.")
    return {each.name: refits.listed(result, each, rng(i)) for i, each in enumerate(listed)}


def _compare(result: Result, priors: Mapping[str, Stated], fits: Json) -> Json:
    law, draws = result.law, {"latent": result.latent.draws(), "law": {}}
    densities = {"latent": power_scaling.of_latent(result.latent)}
    if law is not None:
        draws["law"] = refits.mechanical(law.columns)
        if law.stage == "refined":
            densities["law"] = power_scaling.of_law(law)
    warnings = ["The fit itself has not converged, so every figure here is rough."]
    warnings *= not result.converged
    parameters: dict[str, Json] = {}
    checks = {}
    for stage, who in _STAGES.items():
        free = {key: x.ravel() for key, x in draws[stage].items() if np.ptp(x) > 0}
        scaled: dict[Parameter, Json] = {}
        if stage in densities:
            scaled, checks[stage] = power_scaling.power_scale(free, densities[stage])
            if not checks[stage]["reliable"]:
                warnings.append(
                    f"Power-scaling of {who} has a Pareto k above 0.7: rely on the refits."
                )
        own = {label: each[stage] for label, each in fits.items() if stage in each}
        failed = [label for label, each in own.items() if each["failures"]]
        warnings += [
            f"The refit of {who} under {label!r} has not converged. {own[label]['failures'][0]}"
            for label in failed
        ]
        parameters[stage] = {}
        for key, x in free.items():
            others = {
                label: each["parameters"].get(key.short)
                # Stage 1 has no draws of what a set has fixed.
                or refits.marginal(
                    np.full(2, priors[label].latent[key.kind.name].location[key.entry])
                )
                for label, each in own.items()
            }
            row = _parameter(refits.marginal(x), others, scaled.get(key, {}))
            parameters[stage][key.short] = row | {"converged": not failed}
    unconverged = [label for label in fits if any(s["failures"] for s in fits[label].values())]
    return {
        "unconverged": unconverged,
        "warnings": warnings,
        "power_scaling": checks,
        "parameters": parameters,
    }


def _parameter(base: Json, others: Json, scaled: Json) -> Json:
    shifts = {label: (each["mean"] - base["mean"]) / base["sd"] for label, each in others.items()}
    largest = max(map(abs, shifts.values()), default=0.0)
    verdict = "robust" if others or scaled else "not tested"
    if largest >= SENSITIVE or scaled.get("diagnosis") == "the prior decides":
        verdict = "sensitive"
    elif largest >= MODERATE or scaled.get("prior_scaling", 0.0) >= power_scaling.THRESHOLD:
        verdict = "moderate"
    return {
        "mean": base["mean"],
        "sd": base["sd"],
        **{key: scaled.get(key) for key in ("prior_scaling", "likelihood_scaling", "diagnosis")},
        "shifts": shifts,
        "sd_ratios": {label: each["sd"] / base["sd"] for label, each in others.items()},
        "largest_shift": largest if others else None,
        "verdict": verdict,
        "quantiles": {label: each["quantiles"] for label, each in {"base": base, **others}.items()},
    }
