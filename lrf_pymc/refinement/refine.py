"""Stage 3 from end to end: where to search, the choice, and the refined `Law`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from lrf_pymc.dynamics.terms import CONSTANT, LINEAR, Term
from lrf_pymc.errors import LrfError
from lrf_pymc.laws.equation import Form
from lrf_pymc.laws.formula import Formula
from lrf_pymc.laws.law import Law, nonlinear
from lrf_pymc.refinement import importance
from lrf_pymc.refinement.moves import DELAY, Feature
from lrf_pymc.refinement.optimise import Mode, maximise
from lrf_pymc.refinement.posterior import Posterior
from lrf_pymc.refinement.problem import Point, Problem, ranges
from lrf_pymc.refinement.proposals import Space
from lrf_pymc.refinement.selection import Selection, select


def search_space(
    problem: Problem,
    formula: Formula | None,
    library: Sequence[Term],
    holds: Sequence[str],
    delay: bool | None,
    offsets: bool | None,
) -> Space:
    """`delay` and `offsets` are imposed, ruled out, or if None left to the data."""
    layout = problem.layout
    elements = range(len(layout.elements))
    if formula is None:
        base = [(element, term) for element in elements for term in LINEAR]
        # A lone mass may lack a spring or a damper. A joint of a structure keeps both.
        terms = [term for term in library if layout.single or term not in LINEAR]
    else:
        base = [(e, term) for e in elements for term in problem.stated(formula, e)]
        terms = [CONSTANT] * (formula.constant is None)
    optional: list[Feature] = [(element, term) for element in elements for term in terms]
    # An offset of a displacement sensor can trade with the law, so it has to earn its place.
    origins = list(layout.origins) if offsets is None else []
    always = [k for k in range(len(layout.sensors)) if k not in origins and offsets is not False]
    optional += origins + [DELAY] * (delay is None and bool(layout.forced))
    holds = holds[:1] if delay else holds
    return Space(
        Form(layout, tuple(base), holds[0], tuple(always), bool(delay)),
        tuple(optional),
        tuple(holds),
    )


def describe(form: Form) -> str:
    """A candidate in a line."""
    terms = " + ".join(
        "surface" if term.in_surface else form.label((element, term))
        for element, term in form.terms
        if (form.layout.single or term not in LINEAR)
        and (not term.in_surface or term.name == "T2(z)*T0(v)")
    )
    notes = ["sensor offset"] * bool(set(form.offsets) & set(form.layout.origins))
    notes += ["delay"] * form.delay + [f"{form.hold} hold"] * (form.hold != "bandlimited")
    return (terms or "linear") + (f" ({', '.join(notes)})" if notes else "")


def choose(
    problem: Problem, space: Space, cores: int | None, tell: Callable[[int], None]
) -> tuple[Mode, dict[str, Any]]:
    """The best equation's mode, and the `Law` fields that describe the choice."""
    chosen: Selection = select(problem, space, cores, tell)
    best, form = chosen.ranking[0][2], chosen.best.posterior.form
    seen = dict.fromkeys(placed for candidate, _ in chosen.weighed for placed in candidate.terms)
    support = {
        form.label(placed): chosen.support(lambda f, placed=placed: placed in f.terms)  # type: ignore[misc]
        for placed in seen
    }
    total = special.logsumexp([score for _, score in chosen.weighed])
    return chosen.best, {
        "ranking": [
            {
                "formula": describe(f),
                "loglik": loglik,
                "score": float(score - best),
                "weight": float(np.exp(score - total)),
            }
            for f, loglik, score in chosen.ranking
        ],
        "support": dict(sorted(support.items(), key=lambda item: -item[1])),
        "element_support": [
            chosen.support(lambda f, element=element: nonlinear(f, element))  # type: ignore[misc]
            for element in range(len(form.layout.elements))
        ],
        "checks": {"search_finished": chosen.finished},
    }


def refine(
    posterior: Posterior,
    start: Point,
    choice: Mapping[str, Any],
    draws: int,
    rng: np.random.Generator,
    cores: int | None,
    tell: Callable[[int], None] = lambda n: None,
) -> Law:
    """Stage 3 for one equation. `choice` is from `choose`."""
    problem, form = posterior.problem, posterior.form
    mode = maximise(posterior, [start], tolerance=0.005)
    if not np.isfinite(mode.loglik):
        raise LrfError(
            "The chosen law blows up on the whole record: fit a shorter stretch (--rows)."
        )
    sample = importance.sample(mode, draws, rng, cores, tell)
    every = [_filtered(mode, index) for index in range(len(problem.records))]
    z, v = (np.vstack([each[name].to_numpy() for each in every]) for name in ("z", "v"))
    filtered = every[problem.main]
    unexplained = filtered["residual_force"].to_numpy().std(axis=0) / problem.spreads[:, 2]
    checks = {
        **choice["checks"],
        "output_range": problem.output_range,
        "mode_found": bool(mode.converged),
        "effort": posterior.effort,
        "noise_floor": list(problem.noise_floor),
        "pareto_k": sample.pareto_k,
        "ess": sample.ess,
        "inflation": sample.inflation,
        "unexplained": unexplained.tolist(),
    }
    dims, coords = ("chain", "draw"), {"chain": [0], "draw": np.arange(draws)}
    log_priors = posterior.log_priors(sample.x)
    densities = {"loglik": sample.loglik / sample.inflation, "log_prior": log_priors.sum(axis=1)}
    return Law(
        form,
        problem.signals(problem.main, form, posterior.effort)[1],
        "refined",
        pd.DataFrame(posterior.values(sample.x), columns=posterior.names),
        ranges(form.layout, z, v),
        posterior.priors,
        extras={
            "sample_stats": xr.Dataset({k: (dims, x[None]) for k, x in densities.items()}, coords),
            "filtered": filtered,
        },
        records=len(problem.records),
        **{**choice, "checks": checks},
    )


def _filtered(mode: Mode, index: int) -> xr.Dataset:
    layout, record = mode.posterior.form.layout, mode.posterior.problem.records[index]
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
