"""From a chosen equation to the refined `Law`."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from lrf_pymc.dynamics import Form, Prior
from lrf_pymc.laws.estimate import ranges
from lrf_pymc.laws.law import Law, Refined
from lrf_pymc.refinement import excerpts, flaws, importance, tempering, validation, weights
from lrf_pymc.refinement.optimise import Mode, maximise
from lrf_pymc.refinement.posterior import Posterior
from lrf_pymc.refinement.selection import Selection
from lrf_pymc.refinement.space import Space, describe

#: "auto" is importance sampling, and then NUTS if that fails its checks.
Sampler = Literal["auto", "nuts", "importance"]


def with_choice(law: Law, chosen: Selection, space: Space) -> Law:
    """The law, with an account of the search that chose it."""
    best = chosen.ranking[0][1]
    seen = dict.fromkeys([*space.base.forces(), *space.terms])
    support = {force.label: chosen.support(partial(Form.has, part=force)) for force in seen}
    elements = range(len(law.form.layout.elements))
    assert isinstance(law.fitting, Refined)
    return replace(
        law,
        fitting=law.fitting._replace(search_finished=chosen.finished),
        ranking=[
            {
                "formula": describe(mode.form),
                "terms": [force.label for force in mode.form.forces()],
                "loglik": mode.loglik,
                "score": float(score - best),
                "weight": float(weight),
            }
            for (mode, score), weight in zip(chosen.ranking, chosen.weights, strict=True)
        ],
        support=dict(sorted(support.items(), key=lambda item: -item[1])),
        element_support=[chosen.support(partial(Form.nonlinear, element=e)) for e in elements],
        mode_support={m.name: chosen.support(partial(Form.bends, mode=m)) for m in law.form.modes},
    )


def with_minor_shapes_fixed(mode: Mode, space: Space) -> Mode:
    """Far ahead, the minor terms that a search chose only trim a false model. Their knees and rates
    are no physics, and trade along curved ridges that no proposal can follow. So they stay where
    the search put them, as the terms themselves do."""
    problem, form, point = mode.posterior.problem, mode.form, mode.point
    shaped = [force for force in form.forces() if force.shapes and force in space.terms]
    if not (form.horizon and shaped):
        return mode
    found = weights.weights(mode, space, 1.0)
    keys = (key for force in shaped if found[force.label].minor for key in force.shapes.values())
    fixed = {str(key): Prior("fixed", point[key]) for key in keys if not problem.stated.own(key)}
    return tempering.with_priors(mode, fixed)


def as_searched(mode: Mode, searched: Mode) -> Mode:
    """The final `mode`, refitted on the rows that were searched if those are not all."""
    whole = mode.posterior.problem
    if (problem := excerpts.searched(whole)) is whole:
        return mode
    posterior = Posterior(problem, mode.form, mode.posterior.subdivision, like=mode.posterior)
    return maximise(posterior, [mode.point | searched.point])


def validated(law: Law, mode: Mode, cores: int | None) -> Law:
    checked, errors = validation.validate(mode, flaws.clues(mode).strained, cores)
    filtered = law.extras["filtered"].assign(held_out_error=(("time", "output"), errors))
    return replace(law, validation=checked, extras=law.extras | {"filtered": filtered})


def assessed(law: Law, mode: Mode, searched: Mode, space: Space, cores: int | None) -> Law:
    """The law, with its validation and the weights of its terms, on the rows that were searched."""
    assert isinstance(law.fitting, Refined)
    mode = as_searched(mode, searched)
    found = weights.weights(mode, space, law.fitting.inflation)
    return replace(validated(law, mode, cores), weights=found)


def refine(
    mode: Mode,
    draws: int,
    rng: np.random.Generator,
    cores: int | None,
    tell: Callable[[int], None] = lambda n: None,
    sampler: Sampler = "importance",
) -> Law:
    """Stage 3 for one equation, from its `tempered` mode; `tell` hears the count of draws."""
    posterior, form = mode.posterior, mode.form
    problem, data = posterior.problem, posterior.problem.data
    sample = _sampled(mode, draws, rng, cores, tell, sampler)
    every = [_filtered(mode, index) for index in range(len(data.records))]
    z, v = (np.vstack([each[name].to_numpy() for each in every]) for name in ("z", "v"))
    left = every[data.main]["residual_force"].to_numpy().std(axis=0)
    fitting = Refined(
        posterior.subdivision,
        [],
        sample.inflation,
        mode.converged,
        sample.pareto_k,
        sample.ess,
        (left / problem.estimate.spreads[:, 2]).tolist(),
    )
    stats = xr.Dataset(coords={"chain": [0], "draw": np.arange(draws)})
    if sample.stats is not None:
        stats, count = sample.stats, int(sample.stats["diverging"].sum())
        fitting = fitting._replace(sampler="nuts", chains=stats.sizes["chain"], divergences=count)
        fitting = fitting._replace(brief=sample.brief)
    log_priors = posterior.log_priors(sample.x)
    densities = {"loglik": sample.loglik / sample.inflation, "log_prior": log_priors.sum(axis=1)}
    shaped = {k: (("chain", "draw"), x.reshape(fitting.chains, -1)) for k, x in densities.items()}
    return Law(
        form,
        posterior.steps(data.main).clock,
        pd.DataFrame(posterior.values(sample.x), columns=list(map(str, posterior.keys))),
        ranges(form.layout, z, v),
        data.output_range,
        fitting,
        {str(parameter): prior for parameter, prior in posterior.priors.items()},
        extras={"sample_stats": stats.assign(shaped), "filtered": every[data.main]},
        records=len(data.records),
    )


def _sampled(
    mode: Mode,
    draws: int,
    rng: np.random.Generator,
    cores: int | None,
    tell: Callable[[int], None],
    sampler: Sampler,
) -> importance.Draws:
    def chained() -> importance.Draws:
        from lrf_pymc.refinement import nuts  # It loads nutpie, of no use to a stored result.

        gradients = np.inf if sampler == "nuts" else nuts.affordable(mode.posterior)
        return nuts.sample(mode, draws, rng, cores, tell, gradients)

    if sampler == "nuts":
        return chained()
    found = importance.sample(mode, draws, rng, cores, tell)
    sound = found.pareto_k <= importance.RELIABLE and importance.enough(found.ess, draws)
    if sampler == "auto" and not sound:
        # If NUTS cannot start or is too dear, doubtful draws that say so are better than no law.
        with suppress(RuntimeError, np.linalg.LinAlgError):
            return chained()._replace(pareto_k=found.pareto_k)
    return found


def _filtered(mode: Mode, index: int) -> xr.Dataset:
    layout, record = mode.posterior.form.layout, mode.posterior.problem.data.records[index]
    axes = {"z": "mass", "v": "mass", "innovation": "output"}
    variables = {
        name: (("time", axes.get(name, "element")), values)
        for name, values in mode.posterior.trace(mode.x, index).items()
    }
    coords = {
        "mass": np.arange(1, layout.n_masses + 1),
        "element": layout.labels,
        "output": list(record.output_names),
    }
    return xr.Dataset(variables, {"time": record.time, **coords})
