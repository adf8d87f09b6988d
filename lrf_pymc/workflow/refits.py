"""Other priors for a finished fit, and the fit again under them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrf_pymc.diagnostics import sampler
from lrf_pymc.dynamics import NOISE, Form, Kind, Parameter, Point, Prior
from lrf_pymc.dynamics.instruments.offset import INPUT_OFFSET, OFFSET
from lrf_pymc.errors import LrfError
from lrf_pymc.latent import fit
from lrf_pymc.latent.form import KINDS, Values
from lrf_pymc.latent.model import LatentModel
from lrf_pymc.latent.nuts import Target
from lrf_pymc.laws import mixture
from lrf_pymc.laws.law import Refined, Regressed
from lrf_pymc.laws.stated import Stated
from lrf_pymc.plain import Json
from lrf_pymc.refinement.optimise import settled, tempered
from lrf_pymc.refinement.posterior import Posterior
from lrf_pymc.refinement.problem import Problem
from lrf_pymc.refinement.refine import refine
from lrf_pymc.refinement.tempering import from_the_data
from lrf_pymc.workflow import experiment, pipeline
from lrf_pymc.workflow.result import Result
from lrf_pymc.workflow.study import Alternative, Study

LEVELS = np.arange(1, 100) / 100


def _perturbed(kind: Kind, prior: Prior, rng: np.random.Generator) -> Prior:
    """The mean times exp(N(0, 1)). Where it is zero or a mere origin, the width instead."""
    factor = np.exp(rng.standard_normal(np.shape(prior.location)))
    if prior.family == "fixed":
        return prior
    by_width = (np.asarray(prior.location) == 0) | (kind in (OFFSET, INPUT_OFFSET))
    location = prior.location * np.where(by_width, 1.0, factor)
    return prior.moved(location, prior.scale * np.where(by_width, factor, 1.0))


def _law_priors(
    result: Result, changes: Stated, rng: np.random.Generator | None
) -> dict[str, Prior]:
    """Those of a refined law: as changed, or else its own, perturbed if there is an `rng`.

    As in a fit, nothing carries over from stage 1 to a parameter whose prior the study states.
    """
    law, study, priors = result.law, experiment.stated(result.study, result.model.layout), {}
    if law is not None and law.priors:
        for key in law.columns:
            prior = law.priors[str(key)]
            # A further mode's prior only says which peak it is.
            if rng and not (key.kind.modal or from_the_data(law, key)):
                prior = _perturbed(key.kind, prior, rng)
            changed = changes.own(key) if study.own(key) else changes.of(key)
            priors[str(key)] = changed.over(prior) if changed else prior
    return priors


def drawn(result: Result, rng: np.random.Generator) -> Stated:
    """A prior for every parameter of stage 1, and of the law if it is refined."""
    latent = {name: _perturbed(KINDS[name], p, rng) for name, p in result.model.priors.items()}
    shared = {name: p for name, p in latent.items() if name == "m" or name in result.study.priors}
    return Stated(latent, _law_priors(result, Stated(shared, {}), rng))


def listed(result: Result, alternative: Alternative, rng: np.random.Generator) -> Stated:
    """A set that says nothing of the law has the law's priors drawn, or it would not test them."""
    law, changes = result.law, experiment.stated(alternative, result.model.layout)
    latent = {n: changes.latent.get(n, p).over(p) for n, p in result.model.priors.items()}
    if all(prior.family == "fixed" for prior in latent.values()):
        raise LrfError(f"The prior set {alternative.name!r} fixes every parameter: free one.")
    known = {name for key in law.columns for name in key.names} if law and law.priors else ()
    if unknown := [name for name in changes.law if name not in known]:
        raise LrfError(
            f"The prior set {alternative.name!r} has a prior for {unknown[0]}, which is not a "
            "parameter of a refined law in this result: mend or remove it."
        )
    return Stated(latent, _law_priors(result, changes, None if changes.law else rng))


def mechanical(draws: Mapping[Parameter, np.ndarray]) -> dict[Parameter, np.ndarray]:
    return {key: x for key, x in draws.items() if key.kind.mechanical}


def marginal(draws: np.ndarray) -> Json:
    quantiles = np.quantile(draws, LEVELS).tolist()
    return {"mean": float(draws.mean()), "sd": float(draws.std(ddof=1)), "quantiles": quantiles}


class _Kept(NamedTuple):
    """What a refit keeps of the law."""

    problem: Problem
    form: Form
    point: Point
    fitting: Regressed | Refined


def jobs(result: Result, sets: Mapping[str, Stated], seed: int) -> dict[str, Json]:
    """The arguments of `refit` for each set: all that it needs, so that workers share no disk."""
    law, start, kept = result.law, result.latent.medians(), None
    if law is not None:
        point = {key: float(np.median(x)) for key, x in law.columns.items()}
        kept = _Kept(pipeline.problem_of(result), law.form, point, law.fitting)
    return {
        name: {
            "study": result.study,
            "model": replace(result.model, priors=priors.latent),
            "start": start,
            "seed": int(np.random.default_rng([seed, index, 1]).integers(2**31)),
            "law": kept,
            "law_priors": priors.law,
        }
        for index, (name, priors) in enumerate(sets.items())
    }


def refit(
    study: Study,
    model: LatentModel,
    start: Values,
    seed: int,
    law: _Kept | None,
    law_priors: Mapping[str, Prior],
) -> Json:
    """The marginals of each stage under the priors in `model` and `law_priors`, and its faults."""
    # The other priors may have a mode of their own, near their centre.
    centre = {name: np.array(model.priors[name].quantile(0.5)) for name in model.free}
    mode = fit.climb(Target(model), [start, centre])[1]
    latent = fit.sample(model, mode, seed, lambda *_: None, **study.sampler.nuts)
    draws, found = {"latent": latent.draws()}, {"latent": list(sampler.chains(latent))}
    rng, settings = np.random.default_rng(seed), study.sampler
    if law is not None and isinstance(law.fitting, Regressed):
        source = pipeline.trajectories(latent, law.problem, rng)
        table = mixture.mix(source, law.form, law.point, np.array(law.fitting.origin))
        draws["law"] = mechanical({key: table[str(key)].to_numpy() for key in law.point})
        found["law"] = found["latent"]
    elif law is not None and isinstance(law.fitting, Refined):
        # A noise that format 1 held above a floor stays where it was.
        floored = (key for key in law.point if key.kind == NOISE and law.fitting.noise_floor)
        fixed = {str(key): Prior("fixed", law.point[key]) for key in floored}
        problem = replace(law.problem, stated=Stated({}, {**law_priors, **fixed}))
        posterior = Posterior(problem, law.form, law.fitting.subdivision, near=law.point)
        # A simulation's priors already allow for its inflation, which they would then hide.
        known = law.fitting.inflation if law.form.free else None
        peak = tempered(settled(posterior, law.point, known or 1.0), known)
        how = settings.law_sampler or "auto"
        refined = refine(peak, settings.law_draws, rng, settings.cores, sampler=how)
        draws["law"], found["law"] = mechanical(refined.columns), list(sampler.of_law(refined))
    return {
        stage: {
            "parameters": {key.short: marginal(x) for key, x in draws[stage].items()},
            "failures": [f.message for f in found[stage] if f.level == "failure"],
        }
        for stage in draws
    }
