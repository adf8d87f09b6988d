"""Other priors for a finished fit, and the fit again under them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from lrf_pymc import compat
from lrf_pymc.diagnostics import sampler
from lrf_pymc.diagnostics.priors import matches
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.errors import LrfError
from lrf_pymc.latent import fit
from lrf_pymc.latent.guess import Values
from lrf_pymc.latent.model import LatentModel
from lrf_pymc.latent.nuts import Target
from lrf_pymc.laws import mixture
from lrf_pymc.laws.equation import Form, split
from lrf_pymc.laws.law import Law
from lrf_pymc.refinement import refine
from lrf_pymc.refinement.posterior import Posterior
from lrf_pymc.refinement.problem import Point, Problem
from lrf_pymc.workflow import experiment, pipeline
from lrf_pymc.workflow.result import Result
from lrf_pymc.workflow.study import Alternative, Study

LEVELS = np.arange(1, 100) / 100


class PriorSet(NamedTuple):
    """A prior for every parameter of stage 1, and of the law if it is refined."""

    latent: dict[str, Prior]
    law: dict[str, Prior]


def _perturbed(name: str, prior: Prior, rng: np.random.Generator) -> Prior:
    """The mean times exp(N(0, 1)). Where it is zero or a mere origin, the width instead."""
    factor = np.exp(rng.standard_normal(np.shape(prior.location)))
    if prior.family == "fixed":
        return prior
    by_width = (np.asarray(prior.location) == 0) | split(name)[0].endswith("offset")
    location = prior.location * np.where(by_width, 1.0, factor)
    return Prior(prior.family, location, prior.scale * np.where(by_width, factor, 1.0))


def _law_priors(result: Result, rng: np.random.Generator | None) -> dict[str, Prior]:
    priors = result.law.priors if result.law else {}
    return {name: p if rng is None else _perturbed(name, p, rng) for name, p in priors.items()}


def _carried(result: Result, latent: Mapping[str, Prior]) -> dict[str, Prior]:
    """The priors that the law takes over from stage 1, as it does in a fit."""
    law, layout = result.law, result.model.layout
    if law is None:
        return {}
    carried = experiment.law_priors({}, latent, layout)
    if "m" in latent:
        carried |= {law.form.mass(i): latent["m"].entry(i) for i in range(layout.n_masses)}
    own = experiment.law_priors(result.study.law.priors, {}, layout)
    return {
        each: p for name, p in carried.items() if name not in own for each in matches(name, law)
    }


def drawn(result: Result, rng: np.random.Generator) -> PriorSet:
    latent = {name: _perturbed(name, prior, rng) for name, prior in result.model.priors.items()}
    shared = {name: p for name, p in latent.items() if name == "m" or name in result.study.priors}
    return PriorSet(latent, _law_priors(result, rng) | _carried(result, shared))


def listed(result: Result, alternative: Alternative, rng: np.random.Generator) -> PriorSet:
    """A set that says nothing of the law has the law's priors drawn, or it would not test them."""
    law, layout = result.law, result.model.layout
    stated = experiment.latent_priors(alternative.priors, layout)
    latent = {**result.model.priors, **stated}
    if all(prior.family == "fixed" for prior in latent.values()):
        raise LrfError(f"The prior set {alternative.name!r} fixes every parameter: free one.")
    priors = _law_priors(result, None if alternative.law_priors else rng) | _carried(result, stated)
    for name, prior in experiment.law_priors(alternative.law_priors, {}, layout).items():
        if law is None or not (targets := matches(name, law)):
            raise LrfError(
                f"The prior set {alternative.name!r} has a prior for {name}, which is not a "
                "parameter of a refined law in this result: mend or remove it."
            )
        priors |= dict.fromkeys(targets, prior)
    return PriorSet(latent, priors)


def law_draws(columns: Mapping[Any, Any]) -> dict[str, np.ndarray]:
    """The masses, coefficients and shapes, under the names of `Law.parameters` and `.shapes`."""
    return {
        name if split(name)[0] == "m" else split(name)[1]: np.asarray(x)
        for name, x in columns.items()
        if split(name)[0] in ("m", "coefficient", "shape")
    }


def marginal(draws: np.ndarray) -> dict[str, Any]:
    quantiles = np.quantile(draws, LEVELS).tolist()
    return {"mean": float(draws.mean()), "sd": float(draws.std(ddof=1)), "quantiles": quantiles}


def jobs(result: Result, sets: Mapping[str, PriorSet], seed: int) -> dict[str, dict[str, Any]]:
    """The arguments of `refit` for each set: all that it needs, so that workers share no disk."""
    model, law = result.model, result.law
    sample = model.thin(result.posterior, 200)
    common: dict[str, Any] = {
        "study": result.study,
        "start": {name: np.median([each[name] for each in sample], axis=0) for name in sample[0]},
    }
    problem = pipeline.problem_of(result) if law else None
    if law is not None:
        point, checks = law.draws.median().to_dict(), law.checks
        common["law"] = _Kept(law.form, point, checks.get("effort"), checks.get("origin", []))
        floor = tuple(checks.get("noise_floor", ()))
    return {
        name: {
            **common,
            "model": replace(model, priors=priors.latent),
            "problem": problem and replace(problem, given=priors.law, noise_floor=floor),
            "seed": int(np.random.default_rng([seed, index, 1]).integers(2**31)),
        }
        for index, (name, priors) in enumerate(sets.items())
    }


class _Kept(NamedTuple):
    """What a refit keeps of the law. Only a refined one has an integrator's `effort`, and
    only a regression an `origin`."""

    form: Form
    point: Point
    effort: int | None
    origin: list[float]


def refit(
    study: Study,
    model: LatentModel,
    start: Values,
    seed: int,
    problem: Problem | None,
    law: _Kept | None = None,
) -> dict[str, Any]:
    """The marginals of each stage under the priors in `model` and `problem`, and its faults."""
    # The other priors may have a mode of their own, near their centre.
    centre = {name: np.array(model.priors[name].distribution().median()) for name in model.free}
    start = {
        name: np.where(model.priors[name].logged & (start[name] <= 0), x, start[name])
        for name, x in centre.items()
    }
    mode = fit.climb(Target(model), [start, centre])[1]
    posterior, stats = fit.sample(model, mode, pipeline.sampling(study), seed)
    idata = compat.inference_data({"posterior": posterior})
    draws = {"latent": Result(study, (), model, idata, xr.Dataset()).latent_draws()}
    found = {"latent": list(sampler.chains(draws["latent"], stats))}
    rng = np.random.default_rng(seed)
    if law is not None and problem is not None:
        if law.effort is None:
            source = pipeline.trajectories(model, posterior, problem, rng)
            table = mixture.mix(problem, source, law.form, law.point, np.array(law.origin), rng)
            draws["law"] = law_draws(table.to_dict("series"))
            found["law"] = found["latent"]
        else:
            refined = _refine(study, problem, law, rng)
            draws["law"] = law_draws(refined.draws.to_dict("series"))
            found["law"] = list(sampler.importance(refined))
    return {
        stage: {
            "parameters": {name: marginal(x) for name, x in draws[stage].items()},
            "failures": [f.message for f in found[stage] if f.level == "failure"],
        }
        for stage in draws
    }


def _refine(study: Study, problem: Problem, law: _Kept, rng: np.random.Generator) -> Law:
    posterior = Posterior(problem, law.form, law.effort or 1)
    settings = study.sampler
    return refine.refine(
        posterior, law.point, {"checks": {}}, settings.law_draws, rng, settings.cores
    )
