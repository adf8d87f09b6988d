"""Each posterior against its prior: what the data leave open, and what they contradict."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lrf_pymc.diagnostics.findings import Finding
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.laws.equation import for_record, split
from lrf_pymc.laws.law import Law
from lrf_pymc.workflow import experiment

if TYPE_CHECKING:
    from lrf_pymc.workflow.result import Result

#: The posterior's sd as a share of the prior's, above which the data have said little. Default
#: priors are vague, and two terms that are exactly confounded keep 0.71 of theirs.
VAGUE_KEPT, STATED_KEPT = 0.5, 0.8
CONFLICT = 3.5


class _Parameter(NamedTuple):
    """`decisive` if it is part of the final equation; `stated` if the user gave the prior."""

    name: str
    draws: np.ndarray
    prior: Prior
    stated: bool
    decisive: bool

    @property
    def kept(self) -> float:
        if self.prior.family == "lognormal":
            return float(np.log(self.draws).std() / self.prior.scale)
        return float(self.draws.std() / self.prior.distribution().std())

    @property
    def surprise(self) -> float:
        """For a normal prior and likelihood, the prior predictive z-score of the data.

        The posterior mean then varies about the prior's with the variance that the data removed.
        The floor keeps Monte Carlo error from counting where they removed none.
        """
        x, centre = self.draws, self.prior.location
        if self.prior.family == "lognormal":
            x, centre = np.log(x), np.log(centre)
        elif self.prior.family == "positive":
            centre = max(centre, 0.0)
        variance = self.prior.scale**2
        return float(abs(x.mean() - centre) / np.sqrt(max(variance - x.var(), 0.1 * variance)))


def latent_entries(result: "Result") -> dict[str, Prior]:
    """The prior of each of `result.latent_draws()`."""
    priors = [result.model.priors[name] for name in result.model.free]
    entries = [prior.entry(i) for prior in priors for i in range(len(prior.location))]
    return dict(zip(result.latent_draws(), entries, strict=True))


def matches(name: str, law: Law) -> list[str]:
    """The parameters that a stated prior applies to: with several records, one in each."""
    names = dict.fromkeys([name, *(for_record(name, i, law.records) for i in range(law.records))])
    return [each for each in names if each in law.priors]


def _parameters(result: "Result") -> Iterator[_Parameter]:
    study, law = result.study, result.law
    refined = law is not None and law.stage == "refined"
    entries = latent_entries(result)
    for name, draws in result.latent_draws().items():
        kind = split(name)[0]
        decisive = not refined and kind in ("m", "c", "k")
        label = f"stage 1's {name}"
        yield _Parameter(label, draws.ravel(), entries[name], kind in study.priors, decisive)
    if law is None or not refined:
        return
    layout, form = law.form.layout, law.form
    given = experiment.law_priors(
        study.law.priors, experiment.latent_priors(study.priors, layout), layout
    )
    stated = {each for name in given for each in matches(name, law)}
    # A surface is judged as a whole, not by its coefficients.
    surface = {form.coefficient(placed) for placed in form.terms if placed[1].in_surface}
    for name, prior in law.priors.items():
        kind, label = split(name)
        own = name in stated or (kind == "m" and "m" in study.priors)
        # A law that is exact leaves no residual force to have a size or a length scale.
        if prior.family != "fixed" and (own or kind not in ("residual", "ell")):
            decisive = kind in ("m", "coefficient", "shape") and name not in surface
            label = label if kind in ("coefficient", "shape") else name
            yield _Parameter(f"the law's {label}", law.draws[name].to_numpy(), prior, own, decisive)


def findings(result: "Result") -> Iterator[Finding]:
    parameters = list(_parameters(result))
    loose = [p for p in parameters if p.kept > (STATED_KEPT if p.stated else VAGUE_KEPT)]
    if names := [f"{p.name} ({p.kept:.0%})" for p in loose if p.decisive]:
        yield Finding(
            "unidentified",
            f"The data do not identify {', '.join(names)}: the posterior keeps that much of the "
            "prior's width. Drop or fix what is redundant, or excite the structure harder and "
            "over a wider band.",
        )
    if names := [p.name for p in loose if not p.decisive]:
        message = (
            f"The data say little about {', '.join(names)}, so the prior decides. That is usual "
            "where there is little unknown force, and needs no cure."
        )
        yield Finding("weakly_identified", message, "note")

    def against(serious: bool) -> str:
        return "; ".join(
            f"{p.name} is {np.median(p.draws):.4g}, against {p.prior}"
            for p in parameters
            if p.surprise > CONFLICT and (p.stated or p.decisive) == serious
        )

    if text := against(True):
        yield Finding(
            "prior_conflict",
            f"Prior and data conflict: {text}. Check the units, widen the prior, and run "
            "lrf sensitivity to see how much it matters.",
        )
    if text := against(False):
        message = f"A default prior is far from the data: {text}. If it matters, state a prior."
        yield Finding("default_prior", message, "note")
    yield from _unused(result)


def _unused(result: "Result") -> Iterator[Finding]:
    law, specs = result.law, result.study.law.priors
    if law is None or not specs:
        return
    if law.stage != "refined":
        message = f"The law's priors ({', '.join(specs)}) are not used without refinement."
        yield Finding("unused_prior", f"{message} Refine the law, or remove them.")
        return
    unknown: list[str] = []
    unchosen: list[str] = []
    for key, spec in specs.items():
        (name,) = experiment.law_priors({key: spec}, {}, law.form.layout)
        if not matches(name, law):
            kind, label = split(name)
            term = label.rpartition(".")[0] if kind == "shape" else label
            rejected = term in law.support and term not in law.terms
            (unchosen if rejected else unknown).append(key)
    if unknown:
        yield Finding(
            "unused_prior",
            f"The priors of {', '.join(unknown)} match no parameter of the law, and were not "
            f"used. Its parameters are {', '.join([*law.parameters, *law.shapes, *law.nuisance])}.",
        )
    if unchosen:
        message = f"The priors of {', '.join(unchosen)} belong to terms that were not selected."
        yield Finding("unselected_prior", message, "note")
