"""The simulated Duffing oscillator: the paper's first case, and its Appendix A."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

import lrf_pymc as lrf
from benchmarks import common
from benchmarks.paper import figures, metropolis, writing
from benchmarks.paper.writing import Page, against, number, percent
from lrf_pymc.laws import bands
from lrf_pymc.records.duffing import CUBIC, DAMPING, STIFFNESS, Duffing
from lrf_pymc.report import plots
from lrf_pymc.workflow import figure_data

#: Each score, and the paper's under Matérn 1/2 and 3/2.
PAPER = {
    "Displacement": (0.35, None),
    "Velocity": (0.04, None),
    "Acceleration, against the truth": (None, None),
    "Acceleration, against the measurement": (2.81, None),
    "Latent force, against the cubic term": (60.3, None),
    "The same, with the bias in k put back": (None, None),
    "Total restoring force": (0.34, 0.3),
    "Linear model": (74.9, None),
    "Stage 2 law, at its mean": (0.2, 0.6),
    "Stage 2 law": (None, None),
    "Refined law": (None, None),
}
PAPER_K, PAPER_ORDER, PAPER_NOISE = 107.38, 3, 5
_STATES, _RUNS = list(PAPER)[:7], list(PAPER)[7:]


@dataclass(frozen=True)
class Case:
    truth: Duffing
    fresh: Duffing
    result: lrf.Result

    def state(self, name: str) -> np.ndarray:
        return self.result.states[name].to_numpy()[:, 0]

    @cached_property
    def runs(self) -> dict[str, np.ndarray]:
        """The acceleration under new forcing, from rest."""
        result, second = self.result, self.result.regression
        point = replace(second, draws=second.draws.mean().to_frame().T)
        laws = figure_data.linear_law(result), point, second, result.law
        return {
            name: replace(result, law=law).simulate(self.fresh.record).mean
            for name, law in zip(_RUNS, laws, strict=True)
        }

    @cached_property
    def k(self) -> float:
        return float(self.result.posterior["k"].mean())

    @cached_property
    def scores(self) -> dict[str, float]:
        truth, latent = self.truth, self.state("latent_force")
        pairs = [
            (truth.z, self.state("z")),
            (truth.v, self.state("v")),
            (truth.acceleration, self.state("acceleration")),
            (truth.record.y[:, 0], self.state("acceleration")),
            (CUBIC * truth.z**3, latent),
            (CUBIC * truth.z**3, latent + (self.k - STIFFNESS) * self.state("z")),
            (truth.restoring_force, self.state("restoring_force")),
            *((self.fresh.acceleration, run) for run in self.runs.values()),
        ]
        return {name: bands.nmse(*pair) for name, pair in zip(PAPER, pairs, strict=True)}

    def coverage(self, name: str) -> float:
        true = CUBIC * self.truth.z**3 if name == "latent_force" else getattr(self.truth, name)
        return 100 * float(np.mean(np.abs(true - self.state(name)) <= 3 * self.state(f"{name}_sd")))

    @property
    def order(self) -> int:
        return int(self.result.regression.extras["order"]["bic"][0].idxmin())

    @property
    def normality(self) -> float:
        return writing.normality(self.truth.restoring_force - self.state("restoring_force"))


def _fit(seed: int, kernel: str, quick: bool) -> Case:
    size, sampler = ({"n": 1200}, writing.QUICK_SAMPLER) if quick else ({}, {})
    seed += 0 if quick else common.PUBLISHED
    truth, fresh = lrf.duffing(seed, **size), lrf.duffing(100 + seed, **size)
    result = lrf.identify(
        truth.record, "duffing", kernel=kernel, random_seed=seed, progressbar=False, **sampler
    )
    return Case(truth, fresh, writing.refined(result, f"Duffing, {kernel}, seed {seed}"))


def write(page: Page) -> list[list[str]]:
    """Fill the page, and return its rows of the index."""
    rough = [_fit(seed, "matern12", page.quick) for seed in range(2 if page.quick else 5)]
    smooth = _fit(0, "matern32", page.quick)
    median = {name: float(np.median([case.scores[name] for case in rough])) for name in PAPER}
    record = smooth.truth.record

    page.title("Duffing oscillator")
    page.text(
        f"`z'' + {DAMPING:g} z' + {STIFFNESS:g} z + {CUBIC:g} z³ = u`, with {len(record):,} "
        f"samples of noisy acceleration at {record.fs:g} Hz and the paper's Table 1 priors. Our "
        f"Matérn 1/2 scores are medians over {len(rough)} seeds, each with its own forcing and "
        f"noise, counted here from {common.PUBLISHED:,}. Matérn 3/2 and the figures use seed 0. "
        "NMSE is the mean squared error in percent of the variance."
    )
    _tables(page, rough, smooth, median)
    _differences(page, rough, smooth, median)
    _figures(page, rough[0], smooth)
    metropolis.write(page, rough[0].result)
    fits = {f"Matérn 1/2, seed {seed}": case.result for seed, case in enumerate(rough)}
    writing.warnings_of(page, {**fits, "Matérn 3/2": smooth.result})

    def headline(title: str, name: str, last: str = "") -> list[str]:
        return [f"Duffing, NMSE of {title}", percent(PAPER[name][0]), percent(median[name]), last]

    return [
        headline("displacement", "Displacement"),
        headline("velocity", "Velocity"),
        headline("total restoring force", "Total restoring force"),
        headline("simulation", "Stage 2 law, at its mean", percent(median["Refined law"])),
    ]


def _tables(page: Page, rough: list[Case], smooth: Case, median: dict[str, float]) -> None:
    columns = ["Paper, 1/2", "Ours, 1/2", "Paper, 3/2", "Ours, 3/2"]

    def scores(name: str) -> list[str]:
        first, second = ("" if x is None else percent(x) for x in PAPER[name])
        return [name, first, percent(median[name]), second, percent(smooth.scores[name])]

    page.text("## Stage 1")
    page.table(["NMSE", *columns], map(scores, _STATES))
    both = rough, [smooth]
    covered = {"z": "displacement", "v": "velocity", "latent_force": "cubic term"}
    rows = [
        [f"True {word} within 3σ, worst seed", "all"]
        + [f"{min(case.coverage(name) for case in cases):.2f}%" for cases in both]
        for name, word in covered.items()
    ]
    rows.append(
        ["k (the paper's mode, our mean)", PAPER_K]
        + [number(np.median([case.k for case in cases]), 5) for cases in both]
    )
    checks = [writing.convergence([case.result for case in cases]) for cases in both]
    rows += [[name, "", *(each[name] for each in checks)] for name in checks[0]]
    page.table(["", *columns[:2], columns[3]], rows)

    page.text("## Stages 2 and 3")
    page.text(
        f"The paper's BIC picks order {PAPER_ORDER}. Its KS test, on the error of the total "
        f"restoring force, does not reject normality at p = {writing.KS_LEVEL}. Intervals are 95%."
    )
    named = {**{f"1/2, seed {i}": case for i, case in enumerate(rough)}, "3/2, seed 0": smooth}
    page.table(
        ["Fit", "KS p", "BIC order", "Stage 2 `z`", "Stage 2 `z**3`", "Refined terms"]
        + ["Refined `z`", "Refined `z**3`"],
        [
            [name, number(case.normality, 2), case.order]
            + [writing.estimate(case.result.regression.parameters.get(x)) for x in ("z", "z**3")]
            + [f"`{' + '.join(case.result.law.terms)}`"]
            + [writing.estimate(case.result.law.parameters.get(x)) for x in ("z", "z**3")]
            for name, case in named.items()
        ],
    )
    page.text("## Simulation")
    page.text(
        "Ours are of the noise-free acceleration under a new forcing, from rest. The paper "
        "simulates one set of values, as the second row does; the other rows average the runs "
        "of posterior draws, as `Result.simulate` does."
    )
    page.table(["NMSE", *columns], map(scores, _RUNS))


def _differences(page: Page, rough: list[Case], smooth: Case, median: dict[str, float]) -> None:
    def middle(values: list[float]) -> float:
        return float(np.median(values))

    def versus(name: str) -> str:
        ours, theirs = median[name], PAPER[name][0]
        return f"{percent(ours)}, {against(ours, theirs)} the paper's {percent(theirs)}"

    truths, count = [case.truth for case in rough], len(rough)
    floor = middle([bands.nmse(t.record.y[:, 0], t.acceleration) for t in truths])
    equivalent = middle([STIFFNESS + CUBIC * np.mean(t.z**4) / np.mean(t.z**2) for t in truths])
    second, third = (
        middle([law.parameters.get("z**3", {"mean": 0.0})["mean"] for law in laws])
        for laws in zip(*((c.result.regression, c.result.law) for c in rough), strict=True)
    )
    shrunk = ", because the smoother shrinks the force toward its prior of zero" * (second < CUBIC)
    rejected = sum(case.normality < writing.KS_LEVEL for case in rough)
    kernels = [case.scores["Total restoring force"] for case in (smooth, rough[0])]
    points = [
        "**The record.** The paper's forcing and noise are not published, so no score can match "
        f"exactly. Our force has an rms of {number(middle([t.record.u.std() for t in truths]))} N, "
        f"which makes the noise {percent(10 * np.sqrt(floor))} of the measurement's sd; the paper "
        f"says about {PAPER_NOISE}%.",
        f"**States.** Displacement scores {versus('Displacement')}; velocity {versus('Velocity')}; "
        f"the total restoring force {versus('Total restoring force')}. An accelerometer cannot "
        "see a constant force, so the displacement's score depends on slow errors: "
        f"our seeds span {percent(min(c.scores['Displacement'] for c in rough))} to "
        f"{percent(max(c.scores['Displacement'] for c in rough))}.",
        f"**Acceleration** scores {versus('Acceleration, against the measurement')}. The truth "
        f"itself scores {percent(floor)} against the measurement, so noise accounts for that much.",
        f"**The bias in k.** Stage 1 gives {number(middle([c.k for c in rough]), 4)}, the paper "
        f"{PAPER_K} and the truth {STIFFNESS:g}. The straight line that best fits the true spring "
        f"over our records has a slope of {number(equivalent, 4)}, and that slope grows with the "
        f"forcing. The latent force scores {versus('Latent force, against the cubic term')}, and "
        f"{percent(median['The same, with the bias in k put back'])} once the bias is put back.",
        f"**Normality.** The KS test rejects in {rejected} of {count} seeds. It takes the errors "
        "for independent, and a smoother's are not, so it rejects more often than its level says.",
        f"**The order** is {PAPER_ORDER} in {sum(c.order == PAPER_ORDER for c in rough)} of "
        f"{count} seeds. Our BIC is of one trajectory at a time, with an effective sample size.",
        f"**The cubic coefficient** of stage 2 has a median of {number(second)} for a true "
        f"{number(CUBIC)}{shrunk}. Refinement gives {number(third)}.",
        f"**Simulation.** The linear model scores {versus('Linear model')}. That score measures "
        "how nonlinear a record is, and so depends on the forcing. Stage 2's law scores "
        f"{versus('Stage 2 law, at its mean')}, and the refined law "
        f"{percent(median['Refined law'])}.",
        "**The kernel.** On the same record, the error of the total restoring force under Matérn "
        f"3/2 is {percent(kernels[0])}, {against(*kernels)} the {percent(kernels[1])} of 1/2.",
    ]
    page.text("## Where we differ, and why")
    page.text("\n".join(f"- {point}" for point in points))


def _figures(page: Page, rough: Case, smooth: Case) -> None:
    for kernel, case in (("1/2", rough), ("3/2", smooth)):
        page.text(f"## Figures, Matérn {kernel}")
        result, truth = case.result, case.truth
        runs = {name: run for name, run in case.runs.items() if name != "Stage 2 law"}
        drawn = {
            "data": ("The record.", partial(plots.data, result)),
            "posteriors": (
                "Posteriors as bars, and priors as lines of the same height.",
                partial(plots.posteriors, result),
            ),
            "states": ("The states and the truth.", partial(figures.states, result, truth)),
            "latent": (
                "The spectrum of the latent force.",
                partial(figures.latent_spectrum, result, truth),
            ),
            "restoring": (
                "The total restoring force and its error.",
                partial(figures.restoring_force, result, truth),
            ),
            "bic": (
                "The ranking of polynomial orders.",
                partial(plots.ranking, replace(result, law=result.regression)),
            ),
            "cubic": (
                "The force against the motion, and the law before and after the correction.",
                partial(figures.cubic, result, truth),
            ),
            "simulation": (
                "The acceleration under new forcing.",
                partial(
                    figures.simulations, case.fresh.acceleration, runs, truth.record.fs, "m/s²"
                ),
            ),
        }
        for name, (caption, draw) in drawn.items():
            if case is rough or name not in ("data", "bic", "cubic"):
                page.figure(f"{result.model.kernel}-{name}", caption, draw)
