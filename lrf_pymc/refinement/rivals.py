"""The candidates that nearly won. Predictions average over them, as in Hoeting, Madigan, Raftery
and Volinsky (1999), "Bayesian model averaging: a tutorial"."""

from dataclasses import replace

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.laws.law import Law, Rival
from lrf_pymc.refinement import blanks, excerpts, refine
from lrf_pymc.refinement.optimise import Mode
from lrf_pymc.refinement.selection import Selection
from lrf_pymc.refinement.tempering import tempered

#: Less weight than this is less than one of a simulation's draws.
_LEAST = 0.01
_MOST, _DRAWS = 4, 128


def sampled(
    law: Law, mode: Mode, chosen: Selection, rng: np.random.Generator, cores: int | None
) -> tuple[Rival, ...]:
    """On the samples that the `law`, at its `mode`, was finally fitted to."""
    problem, (own, *weights) = mode.posterior.problem, chosen.weights
    pairs = zip(chosen.ranking[1 : 1 + _MOST], weights, strict=False)
    close = [(candidate, weight) for (candidate, _), weight in pairs if weight >= _LEAST]
    if chosen.near and chosen.kept >= _LEAST:
        odds = chosen.kept / (1 - chosen.kept)
        close.append((chosen.near, odds * (own + sum(weight for _, weight in close))))
    found = []
    for candidate, weight in close:
        posterior = blanks.under(candidate, problem.data.survey.sightings)
        start = posterior.coordinates(candidate.point)
        try:
            whole = tempered(excerpts.extended(Mode(posterior, start, np.nan), problem))
            other = refine.refine(whole, _DRAWS, rng, cores)
        except (LrfError, np.linalg.LinAlgError):
            continue  # It blows up on the whole record, or has no mode there, and so is no rival.
        if other.form.horizon != law.form.horizon:
            other = refine.validated(other, refine.as_searched(whole, candidate), cores)
        apart = other.extras["filtered"]["z"] - law.extras["filtered"]["z"]
        found.append(Rival(replace(other, extras={}), weight, apart.mean("time").values.tolist()))
    total = own + sum(rival.weight for rival in found)
    return tuple(rival._replace(weight=float(rival.weight / total)) for rival in found)
