"""Each posterior against its prior: what the data leave open, and what they contradict."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from lrf_pymc.diagnostics.findings import Finding
from lrf_pymc.dynamics import Prior
from lrf_pymc.dynamics.bounded import Bounded
from lrf_pymc.dynamics.disturbances import LENGTH_SCALE, RESIDUAL
from lrf_pymc.latent.model import LatentFit
from lrf_pymc.laws.law import Law
from lrf_pymc.laws.stated import Stated
from lrf_pymc.refinement.tempering import from_the_data

#: The posterior's sd as a share of the prior's, above which the data have said little. Default
#: priors are vague, and two terms that are exactly confounded keep 0.71 of theirs.
VAGUE_KEPT, STATED_KEPT = 0.5, 0.8
CONFLICT = 3.5
#: The term in what a user calls a coefficient or a shape: `x`, `x.gap` or `shape[x.gap]`.
_TERM = re.compile(r"^(?:coefficient|shape)\[|(?:\.[A-Za-z]\w*)?\]?$")


class _Marginal(NamedTuple):
    """`decisive` if it is part of the final equation; `stated` if the user gave the prior."""

    name: str
    draws: np.ndarray
    prior: Prior
    stated: bool
    decisive: bool

    @property
    def kept(self) -> float:
        if isinstance(self.prior, Bounded):
            return float(self.prior.standardised(self.draws).std())
        if self.prior.family == "lognormal":
            return float(np.log(self.draws).std() / self.prior.scale)
        return float(self.draws.std() / self.prior.distribution().std())

    @property
    def surprise(self) -> float:
        """For a normal prior and likelihood, the prior predictive z-score of the data.

        The posterior mean then varies about the prior's with the variance that the data removed.
        The floor keeps Monte Carlo error from counting where they removed none.
        """
        x, centre, variance = self.draws, self.prior.location, self.prior.scale**2
        if isinstance(self.prior, Bounded):
            x, centre, variance = self.prior.standardised(x), 0.0, 1.0
        elif self.prior.family == "lognormal":
            x, centre = np.log(x), np.log(centre)
        elif self.prior.family == "positive":
            centre = max(centre, 0.0)
        return float(abs(x.mean() - centre) / np.sqrt(max(variance - x.var(), 0.1 * variance)))


def _marginals(latent: LatentFit, law: Law | None, stated: Stated) -> Iterator[_Marginal]:
    refined = law is not None and law.stage == "refined"
    for key, draws in latent.draws().items():
        own, decisive = key.kind.name in stated.latent, key.kind.mechanical and not refined
        yield _Marginal(f"stage 1's {key}", draws.ravel(), latent.prior(key), own, decisive)
    if law is None:
        return
    # A surface is judged as a whole, not by its coefficients.
    surface = {force.coefficient for force in law.form.forces() if force.term.in_surface}
    for key, draws in law.free.items():
        own, decisive = bool(stated.of(key)), key.kind.mechanical and key not in surface
        # A law that is exact leaves no residual force to have a size or a length scale.
        if own or not (key.kind in (RESIDUAL, LENGTH_SCALE) or from_the_data(law, key)):
            yield _Marginal(f"the law's {key.short}", draws, law.priors[str(key)], own, decisive)


def findings(latent: LatentFit, law: Law | None, stated: Stated) -> Iterator[Finding]:
    parameters = list(_marginals(latent, law, stated))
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
    if law is not None and stated.law:
        yield from _unused(law, stated.law)


def _unused(law: Law, specs: Mapping[str, Prior]) -> Iterator[Finding]:
    if law.stage != "refined":
        message = f"The law's priors ({', '.join(specs)}) are not used without refinement."
        yield Finding("unused_prior", f"{message} Refine the law, or remove them.")
        return
    known = {name for parameter in law.columns for name in parameter.names}
    rejected = set(law.support) - set(law.terms)
    unchosen = [key for key in specs if key not in known and _TERM.sub("", key) in rejected]
    if unknown := [key for key in specs if key not in known and key not in unchosen]:
        yield Finding(
            "unused_prior",
            f"The priors of {', '.join(unknown)} match no parameter of the law, and were not "
            f"used. Its parameters are {', '.join([*law.parameters, *law.shapes, *law.nuisance])}.",
        )
    if unchosen:
        message = f"The priors of {', '.join(unchosen)} belong to terms that were not selected."
        yield Finding("unselected_prior", message, "note")
