"""One rendered page for the tests to share, from a fit whose names are all awkward."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from lrf_pymc.diagnostics.findings import Finding
from lrf_pymc.report import render

MARKUP = "<script>alert(1)</script>"


@pytest.fixture(scope="session")
def sensitivity():
    def row(mean, sd, shift):
        base = stats.norm.ppf(np.arange(1, 100) / 100, mean, sd)
        return {
            "mean": mean,
            "sd": sd,
            "prior_scaling": 0.01,
            "likelihood_scaling": None,
            "shifts": {"_$x$": shift, MARKUP: 0.0},
            "largest_shift": shift,
            "verdict": "robust",
            "quantiles": {"base": [*base], "_$x$": [*(base + shift * sd)], MARKUP: [*base]},
        }

    parameters = {"latent": {"k": row(103.0, 0.3, 1.7)}, "law": {"z**3": row(1e3, 20.0, 0.1)}}
    return {
        "format_version": 1,
        "sets": ["_$x$", MARKUP],
        "parameters": parameters,
        "warnings": [f"The refit under {MARKUP} failed."],
    }


@pytest.fixture(scope="session")
def awkward(fitted):
    record = replace(
        fitted.records[0],
        input_names=(r"$\bad{$ 力" + "\x00" + "x" * 200,),
        output_names=(MARKUP,),
        input_units=("<b>$N$",),
    )
    return replace(
        fitted,
        records=(record,),
        model=replace(fitted.model, record=record),
        study=fitted.study.model_copy(update={"title": MARKUP}),
        findings=(Finding("a", "Only a note.", "note"), Finding("b", f"Check {MARKUP}.")),
    )


@pytest.fixture(scope="session")
def page(awkward, sensitivity):
    return render(awkward, sensitivity)
