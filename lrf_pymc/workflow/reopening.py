"""A refined law's posterior, rebuilt from its result when the law is asked for more than draws."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from lrf_pymc.errors import LrfError
from lrf_pymc.laws.law import Law, Refined
from lrf_pymc.laws.stated import Stated
from lrf_pymc.refinement import inference_data
from lrf_pymc.refinement.posterior import Posterior
from lrf_pymc.workflow import experiment
from lrf_pymc.workflow.study import Study

if TYPE_CHECKING:
    import pymc as pm

    from lrf_pymc.workflow.result import Result


@dataclass(frozen=True)
class Source:
    result: "Result"  # Without its law.

    def posterior(self, law: Law, changes: Stated | None = None) -> Posterior:
        from lrf_pymc.workflow.pipeline import problem_of  # It loads PyMC, which takes seconds.

        assert isinstance(law.fitting, Refined)
        priors = dict(law.priors)
        for key in law.columns:
            if changed := changes and changes.own(key):
                priors[str(key)] = changed.over(priors[str(key)])
        problem = replace(problem_of(self.result), stated=Stated({}, priors))
        near = {key: float(np.median(x)) for key, x in law.columns.items()}
        found = Posterior(
            problem, law.form, law.fitting.subdivision, near=near, sticks=law.clock.sticks
        )
        found.inflation = law.fitting.inflation
        return found

    def groups(self, law: Law) -> dict[str, xr.Dataset]:
        seed, stage_one = self.result.study.sampler.seed or 0, self.result.idata
        groups = inference_data.complete(self.posterior(law), law, seed)
        if law.records == 1 and hasattr(stage_one, "constant_data"):
            record = experiment.modelled(self.result.study, law.form.layout, self.result.records[0])
            coords = {"time": record.time, "input": list(record.input_names)}
            groups["constant_data"] = xr.Dataset({"u": (("time", "input"), record.u)}, coords)
        return groups

    def model(self, law: Law, priors: Mapping[str, object] | None) -> "pm.Model":
        from lrf_pymc.refinement.model import build

        changes = experiment.stated(Study().override(law_priors=priors), law.form.layout)
        known = {name for key in law.columns for name in key.names}
        if unknown := [name for name in changes.law if name not in known]:
            names = ", ".join(key.short for key in law.columns)
            raise LrfError(f"The law has no parameter {unknown[0]!r}: use one of {names}.")
        return build(self.posterior(law, changes), law)
