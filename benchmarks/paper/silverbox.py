"""The measured Silverbox: the paper's second case, and its Appendix B."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lrf_pymc as lrf
from benchmarks import common
from benchmarks.paper import figures, writing
from benchmarks.paper.writing import Page, against, number, percent
from lrf_pymc.dynamics import Force, Form
from lrf_pymc.dynamics.terms import plain
from lrf_pymc.laws import bands, curves
from lrf_pymc.laws.simulation import simulate
from lrf_pymc.report import canvas, plots
from lrf_pymc.report.plots.signals import TIME
from lrf_pymc.workflow import figure_data
from lrf_pymc.workflow.sensitivity import MODERATE, sensitivity
from lrf_pymc.workflow.study import Study

CREDIT = "The data are from Wigren and Schoukens, European Control Conference 2013."
PAPER_LAW = {"m": 5.3722e-6, "v": 2.1905e-4, "z": 0.9932, "z**3": 3.4239}
#: NMSE in percent and RMSE in millivolts, on the test rows.
PAPER_LINEAR, PAPER_NMSE, PAPER_RMSE = 18.47, 0.17, 2.1
PAPER_UPSAMPLING = 4
_DRAWS = 32


def millivolts(error: np.ndarray) -> float:
    return 1000 * float(np.sqrt(np.mean(error**2)))


@dataclass(frozen=True)
class Case:
    result: lrf.Result
    test: lrf.Record

    @cached_property
    def runs(self) -> dict[str, np.ndarray]:
        """From rest."""
        result = self.result
        laws = {
            "Linear model": figure_data.linear_law(result),
            "Stage 2 law": result.regression,
            "Refined law": result.law,
        }
        return {
            name: common.simulate(replace(result, law=law), self.test, draws=_DRAWS).mean
            for name, law in laws.items()
        }

    def rmse(self, name: str) -> float:
        return millivolts(self.test.y[:, 0] - self.runs[name])

    def score(self, name: str) -> str:
        nmse = bands.nmse(self.test.y[:, 0], self.runs[name])
        return f"{number(self.rmse(name))} mV, {percent(nmse)}"

    def latent(self, name: str) -> dict[str, float]:
        return self.result.summary["latent"]["parameters"][name]

    @property
    def normality(self) -> float:
        path = figure_data.motion(self.result, 0, self.result.regression)
        return writing.normality(path.force - curves.force_along(self.result.regression, 0, path))


def write(page: Page, path: Path) -> list[list[str]]:
    """Fill the page, and return its rows of the index."""
    study = Study.load("silverbox")
    reading = study.data.model_dump(exclude_none=True)
    whole = lrf.read(path, **{**reading, "rows": None})
    train, test = lrf.read(path, **reading), whole[:40_500]
    sampler = writing.QUICK_SAMPLER if page.quick else {}
    if page.quick:
        train, test = train[:500], test[:4000]

    def fit(name: str, **settings: Any) -> Case:
        result = lrf.identify(train, study, random_seed=0, progressbar=False, **sampler, **settings)
        return Case(writing.refined(result, f"Silverbox, {name}"), test)

    ours = fit("default")
    theirs = fit("upsampled", upsample=PAPER_UPSAMPLING, law="z + v + I(z**3)")

    page.title("Silverbox")
    page.text(
        f"An electronic Duffing oscillator, measured. {CREDIT} Both fits use {len(train):,} rows "
        f"from row {study.data.rows.partition(':')[0]} and the priors of the paper's Table 2. They "
        f"are tested from rest on the first {len(test):,} rows of the raw file."
    )
    page.text(
        f"- **Upsampled** is the paper's way: cubic splines raise the rate of both channels "
        f"{PAPER_UPSAMPLING} times, and the law is given as a cubic.\n"
        "- **Default** observes at the true rate and selects its own terms, with the same priors."
    )
    _tables(page, theirs, ours)
    _differences(page, theirs, ours, whole)
    _figures(page, theirs, ours, whole)
    _appendix(page, ours.result)
    writing.warnings_of(page, {"Upsampled": theirs.result, "Default": ours.result})
    return [
        [f"Silverbox, test RMSE, {name}", f"{PAPER_RMSE} mV" * (case is theirs)]
        + [f"{number(case.rmse(law))} mV" for law in ("Stage 2 law", "Refined law")]
        for name, case in (("upsampled", theirs), ("default", ours))
    ]


def _tables(page: Page, *cases: Case) -> None:
    columns = ["Paper", "Ours, upsampled", "Ours, default"]
    page.text("## Test error")
    paper = f"{PAPER_LINEAR}%", f"{PAPER_RMSE} mV, {percent(PAPER_NMSE)}", ""
    page.table(
        ["RMSE, NMSE", *columns],
        [
            [name, figure, *(case.score(name) for case in cases)]
            for name, figure in zip(cases[0].runs, paper, strict=True)
        ],
    )
    page.text("## Parameters")
    page.text("The paper gives modes, and we give means with 95% intervals.")
    modes = {"m": number(PAPER_LAW["m"], 5), "c": number(PAPER_LAW["v"], 5)}
    rows = [
        [f"Stage 1 `{name}`", modes.get(name, "")]
        + [writing.estimate(case.latent(name)) for case in cases]
        for name in ("m", "c", "k", "sigma_f2", "ell", "R")
    ]
    rows += [
        [f"{stage} `{name}`", number(PAPER_LAW[name], 5) * (key == "regression")]
        + [writing.estimate(getattr(case.result, key).parameters.get(name)) for case in cases]
        for stage, key, names in (
            ("Stage 2", "regression", ("z", "z**3")),
            ("Refined", "law", PAPER_LAW),
        )
        for name in names
    ]
    rows.append(["Refined terms", "", *(f"`{' + '.join(c.result.law.terms)}`" for c in cases)])
    rows.append(
        ["KS p of stage 2's residual", "not normal, by eye"]
        + [number(case.normality, 2) for case in cases]
    )
    checks = [writing.convergence([case.result]) for case in cases]
    rows += [[name, "", *(each[name] for each in checks)] for name in checks[0]]
    page.table(["", *columns], rows)


def _published(case: Case, offsets: tuple[float, float]) -> float:
    """The test RMSE of the paper's own values, with these offsets of the input and output."""
    like, test = case.result.regression, case.test
    layout = like.form.layout
    forces = tuple(Force(layout, 0, plain(name)) for name in PAPER_LAW if name != "m")
    values = {str(force.coefficient): [PAPER_LAW[force.label]] for force in forces}
    draws = pd.DataFrame({**values, "m": PAPER_LAW["m"], "R": 1e-8})
    law = replace(like, form=Form(layout, forces, "bandlimited"), draws=draws)
    return millivolts(test.y[:, 0] - offsets[1] - simulate(law, test.u - offsets[0], test.fs).mean)


def _differences(page: Page, theirs: Case, ours: Case, whole: lrf.Record) -> None:
    means = float(whole.u.mean()), float(whole.y.mean())
    noise = [case.latent("R")["mean"] for case in (theirs, ours)]
    prior = ours.result.model.priors["ell"].location[0]
    ell = ours.latent("ell")["mean"]
    overruled = ", so the data overrule that prior" * (not 0.1 < ell / prior < 10)

    def versus(case: Case) -> str:
        error = case.rmse("Stage 2 law")
        return f"{number(error)} mV, {against(error, PAPER_RMSE)} the paper's {PAPER_RMSE} mV"

    points = [
        f"**Stage 2** by default scores {versus(ours)}. Upsampled, it scores {versus(theirs)}. We "
        "estimate the channels' offsets, correct the damping as well as the stiffness, and model "
        "the input between samples; the paper describes none of these.",
        f"**Offsets.** The input and output have means of {number(1000 * means[0])} and "
        f"{number(1000 * means[1])} mV. In our integrator the paper's own values score "
        f"{number(_published(ours, (0, 0)))} mV on the raw file, and "
        f"{number(_published(ours, means))} mV with those means removed.",
        f"**Upsampling** makes the likelihood count each measurement {PAPER_UPSAMPLING} times, "
        "and a spline has no independent noise between its knots. The noise variance comes out at "
        f"{number(noise[0], 2)} V², {against(*noise)} the {number(noise[1], 2)} V² at the true "
        "rate.",
        f"**The length scale** is {number(ell, 2)} s against a prior mean of {prior:g} s"
        f"{overruled}. The paper reports posteriors that stay near their priors. We start the "
        "chains from the mode of the posterior and sample on log scales, which lets them reach "
        "values that are orders of magnitude from a prior mean.",
        f"**Refinement** fits the law to the measurements themselves. It scores "
        f"{number(ours.rmse('Refined law'))} mV by default, "
        f"{against(ours.rmse('Refined law'), ours.rmse('Stage 2 law'))} stage 2, and "
        f"{number(theirs.rmse('Refined law'))} mV with the upsampled cubic.",
    ]
    page.text("## Where we differ, and why")
    page.text("\n".join(f"- {point}" for point in points))


def _figures(page: Page, theirs: Case, ours: Case, whole: lrf.Record) -> None:
    def arrowhead(axes: Any) -> None:
        (ax,) = canvas.panels(axes, 1, canvas.Size(9.4, 2.15, 1))
        canvas.line(ax, whole.time, whole.y[:, 0], canvas.GREY)
        parts = ("test", ours.test, canvas.SKY), ("training", ours.result.records[0], canvas.RED)
        for name, record, colour in parts:
            ax.axvspan(*record.time[[0, -1]], ymax=0.85, fc=colour, alpha=0.35, label=name)
        canvas.label(ax, "The measured response", TIME, "V")
        canvas.legend(ax)

    page.text("## Figures")
    page.figure("data", "The whole record.", arrowhead)
    for name, case in (("upsampled", theirs), ("default", ours)):
        page.text(f"### {name.capitalize()}")
        result, test = case.result, case.test
        drawn = {
            "posteriors": (
                "Posteriors as bars, and priors as lines of the same height.",
                partial(plots.posteriors, result),
            ),
            "states": ("The states.", partial(plots.states, result)),
            "latent": ("The latent force.", partial(plots.latent_force, result)),
            "cubic": ("The force and the laws.", partial(plots.force_law, result)),
            "test": (
                "The test record, simulated.",
                partial(figures.simulations, test.y[:, 0], case.runs, test.fs, "V"),
            ),
        }
        for key, (caption, draw) in drawn.items():
            page.figure(f"{name}-{key}", caption, draw)


def _appendix(page: Page, result: lrf.Result) -> None:
    # Like the paper's appendix, this repeats stage 1 alone.
    first = replace(result, law=None, regression=None)
    study = sensitivity(first, workers=1, progressbar=False).to_dict()
    rows = {n: row for n, row in study["parameters"]["latent"].items() if n in result.study.priors}
    page.text("## Appendix B: other priors")
    page.text(
        f"Stage 1 of the default fit, again under each of the paper's {len(study['sets'])} sets "
        "of priors, which `models/silverbox.toml` lists. The appendix gives wider variances for "
        "`k` and `ell` than Table 2 does, and we follow the appendix. Each entry is the shift of "
        "the posterior mean from that under Table 2, in posterior sds."
    )
    page.table(
        ["", *study["sets"], "Verdict"],
        [
            [
                f"`{name}`",
                *(f"{row['shifts'][each]:+.2f}" for each in study["sets"]),
                row["verdict"],
            ]
            for name, row in rows.items()
        ],
    )
    worst = max(rows, key=lambda name: rows[name]["largest_shift"])
    largest = rows[worst]["largest_shift"]
    page.text(
        f"The paper finds that the posteriors barely move. Our largest shift is {largest:.2f} sd, "
        f"in `{worst}`, which {'agrees' if largest < MODERATE else 'does not agree'} with that if "
        f"barely means under {MODERATE} sd. Of the refits, "
        f"{len(study['sets']) - len(study['unconverged'])} of {len(study['sets'])} converged."
    )
    draw = partial(plots.sensitivity, first, study, names=list(rows))
    page.figure("priors", "The posteriors under each set.", draw)
