"""The three stages, in order."""

import hashlib
import platform
import secrets
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from lrf_pymc import __version__, compat
from lrf_pymc.diagnostics.findings import Finding
from lrf_pymc.dynamics.hold import HOLDS
from lrf_pymc.dynamics.layout import Layout
from lrf_pymc.dynamics.terms import Term
from lrf_pymc.errors import LrfError, LrfWarning
from lrf_pymc.latent import fit, inference_data, states
from lrf_pymc.latent.model import LatentModel
from lrf_pymc.laws import mixture
from lrf_pymc.laws.law import Law
from lrf_pymc.records import Record
from lrf_pymc.refinement import refine
from lrf_pymc.refinement.posterior import Posterior
from lrf_pymc.refinement.problem import Problem
from lrf_pymc.workflow import diagnostics, experiment
from lrf_pymc.workflow.progress import Reporter
from lrf_pymc.workflow.result import Result
from lrf_pymc.workflow.study import Study

#: Stage 2 and the choice of a law use at most this many rows; refinement uses them all.
WINDOW = 70_000


def identify(
    record: Record | Sequence[Record],
    study: str | Path | Study | None = None,
    *,
    mass: float | Sequence[float] | None = None,
    law: str | None = None,
    refine: bool | None = None,
    terms: Sequence[Term] = (),
    random_seed: int | None = None,
    progressbar: bool = True,
    **settings: Any,
) -> Result:
    """Identify the equation of motion behind one record, or several of one specimen.

    Parameters
    ----------
    study
        A bundled study's name or a TOML file. The other arguments override it.
    mass
        The mass, if known. Several masses make a chain, from the ground up.
    law
        A formula such as `"z + v + I(z**3)"`. Without one, the terms are selected.
    refine
        False stops after stage 2.
    terms
        Terms of your own, added to the library.
    settings
        Any key of a study's sections, such as `kernel="matern32"`, `forced=[1]`, `draws=2000`
        or `priors={"k": {"mean": 100, "sd": 10}}`.

    A doubtful fit raises an `LrfWarning` for each entry of `result.warnings`.
    """
    study = configure(study, mass, formula=law, refine=refine, seed=random_seed).override(
        **settings
    )
    if terms:
        study = study.override(
            terms=[*study.to_dict()["law"]["terms"], *(t.to_dict() for t in terms)]
        )
    records = [record] if isinstance(record, Record) else record
    if not isinstance(records, list | tuple) or {type(each) for each in records} != {Record}:
        raise LrfError("identify takes a Record, or a list of them: make one with lrf.read.")
    result = run(records, study, Reporter(progressbar))
    for message in result.warnings:
        warnings.warn(message, LrfWarning, stacklevel=2)
    return result


def configure(study: Any, mass: Any = None, **settings: Any) -> Study:
    """A study with known masses and other settings laid over it."""
    study = Study.load(study).override(**settings)
    if mass is None:
        return study
    masses = np.atleast_1d(mass).tolist()
    return study.override(priors={"m": masses}, masses=len(masses) if len(masses) > 1 else None)


def run(
    records: Sequence[Record],
    study: Study,
    reporter: Reporter,
    checkpoint: Callable[[Result], None] = lambda result: None,
) -> Result:
    """`checkpoint` is handed the result of stage 1. If a later stage fails, the result holds
    what came before it, with the failure among its findings."""
    if study.sampler.seed is None:
        study = study.override(seed=secrets.randbelow(2**31))
    layout = experiment.layout_of(study, records)
    early = diagnostics.before_fit(records, study, layout)
    for finding in early:
        reporter.say(finding.message)
    # The matrices are tiny, and the cores are better spent on chains and candidates.
    with threadpool_limits(1):
        result = stage_one(records, study, layout, reporter)
        result = replace(
            result, findings=(*early, diagnostics.UNFINISHED), provenance=_provenance(records)
        )
        checkpoint(result)
        stage, failures = 2, []
        try:
            problem = problem_of(result)
            with reporter.task("Stage 2: regressing the force"):
                regression = stage_two(result, problem)
            result, stage = replace(result, regression=regression, law=regression), 3
            if study.law.refine:
                result = replace(result, law=stage_three(result, problem, reporter))
        except Exception as error:
            reason = (
                str(error) if isinstance(error, LrfError) else f"{type(error).__name__}: {error}"
            )
            message = f"Stage {stage} failed, and the result holds what came before it. {reason}"
            failures.append(Finding("failed", " ".join(message.split()), "failure"))
        return replace(result, findings=(*failures, *early, *diagnostics.after_fit(result)))


def _provenance(records: Sequence[Record]) -> dict[str, Any]:
    digest = hashlib.sha256()
    for record in records:
        for array in (np.array(record.fs), record.u, record.y):
            digest.update(array.astype("<f8").tobytes())
    packages = ("pymc", "pytensor", "arviz", "nutpie", "numba", "numpy", "scipy")
    versions = {"lrf-pymc": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in packages}
    return {"versions": versions, "data_sha256": digest.hexdigest()}


def _rng(study: Study, stream: int) -> np.random.Generator:
    return np.random.default_rng([study.sampler.seed or 0, stream])


def stage_one(
    records: Sequence[Record], study: Study, layout: Layout, reporter: Reporter
) -> Result:
    sampler, initial = study.sampler, study.model.initial_state
    record = experiment.modelled(study, layout, records[experiment.strongest(records)])
    given = experiment.latent_priors(study.priors, layout)
    with reporter.task("Stage 1: compiling, finding the mode"):
        model, mode = fit.prepare(
            record,
            layout,
            study.model.kernel,
            study.model.hold,
            given,
            initial and tuple(initial),  # type: ignore[arg-type]
        )
    reporter.say("Priors of stage 1:")
    for name, prior in model.priors.items():
        if prior.location.size:
            reporter.say(
                f"  {name:<14}{prior}{'' if name in given else '  (scaled from the data)'}"
            )
    with reporter.task("Stage 1: sampling") as advance:
        posterior, stats = fit.sample(model, mode, sampling(study), sampler.seed or 0, advance)
    with reporter.task("Stage 1: smoothing the states"):
        count = int(np.clip(200_000 // (len(record) * layout.n_masses), 2, 16))
        smoothed = states.moments(model, model.thin(posterior, count))
        datasets = inference_data.complete(model, posterior, stats, _rng(study, 1), sampler.cores)
    return Result(study, tuple(records), model, compat.inference_data(datasets), smoothed)


def sampling(study: Study) -> fit.Sampling:
    sampler = study.sampler
    return fit.Sampling(
        sampler.chains, sampler.draws, sampler.tune, sampler.target_accept, sampler.cores
    )


def _first_state(model: LatentModel, record: Record, values: Any) -> np.ndarray:
    """The smoothed displacements and velocities at a record's first row."""
    opening = states.moments(replace(model, record=record[:4096]), [values])
    return np.concatenate([opening["z"][0], opening["v"][0]])


def problem_of(result: Result) -> Problem:
    """What stages 2 and 3 need of a finished stage 1."""
    model, study, smoothed = result.model, result.study, result.states
    records = [experiment.modelled(study, model.layout, record) for record in result.records]
    main, rows = experiment.strongest(result.records), fit.liveliest(model.record, WINDOW)
    sample = model.thin(result.posterior, 200)
    linear = {name: np.median([each[name] for each in sample], axis=0) for name in model.priors}
    starts = [
        np.concatenate([smoothed["z"][0], smoothed["v"][0]])
        if index == main
        else _first_state(model, record, linear)
        for index, record in enumerate(records)
    ]
    stated = experiment.latent_priors(study.priors, model.layout)
    z, v, force = (smoothed[name].to_numpy()[rows] for name in ("z", "v", "restoring_force"))
    return Problem(
        records,
        model.layout,
        main,
        rows,
        z,
        v,
        force,
        model.record.dt,
        starts,
        linear,
        model.priors["m"],
        experiment.law_priors(study.law.priors, stated, model.layout),
        model.initial_state,
    )


def trajectories(
    model: LatentModel, posterior: xr.Dataset, problem: Problem, rng: np.random.Generator
) -> mixture.Trajectories:
    """Stage 1's draws on the rows that stage 2 uses."""
    if len(problem.z) < len(model.record):
        model = replace(model, record=model.record[problem.rows], initial_state=None)

    def draw(count: int) -> Iterator[mixture.Trajectory]:
        parameters = model.thin(posterior, count)
        for values, each in zip(parameters, states.draws(model, parameters, rng), strict=True):
            yield values, each["z"], each["v"], each["restoring_force"]

    return draw


def stage_two(result: Result, problem: Problem) -> Law:
    model, rng = result.model, _rng(result.study, 2)
    source = trajectories(model, result.posterior, problem, rng)
    return mixture.regress(problem, source, result.study.law.parsed(), model.hold, rng)


def stage_three(result: Result, problem: Problem, reporter: Reporter) -> Law:
    study, layout = result.study, problem.layout
    spec, cores = study.law, study.sampler.cores
    holds = HOLDS if study.model.hold == "auto" and layout.forced else (result.model.hold,)
    excerpt = problem
    if len(problem.records[problem.main]) > WINDOW:
        records, starts = list(problem.records), list(problem.starts)
        records[problem.main] = records[problem.main][problem.rows]
        starts[problem.main] = np.concatenate([problem.z[0], problem.v[0]])
        excerpt = replace(problem, records=records, starts=starts, initial_state=None)
    space = refine.search_space(
        excerpt, spec.parsed(), spec.library(), holds, spec.delay, spec.offsets
    )
    with reporter.task("Stage 3: fitting candidate laws") as advance:
        mode, choice = refine.choose(excerpt, space, cores, advance)
    settled = mode.posterior.problem
    problem = replace(problem, noise_floor=settled.noise_floor, given=settled.given)
    posterior, start = Posterior(problem, mode.posterior.form, mode.posterior.effort), mode.point
    if excerpt is not problem:
        centred = bool(set(posterior.form.offsets) & set(layout.origins))
        start |= {
            n: x
            for n, x in problem.start(posterior.form, problem.centre * centred).items()
            if n.startswith("initial")
        }
    reporter.say("Priors of the law:")
    for name, prior in posterior.priors.items():
        reporter.say(f"  {name:<28}{prior}")
    with reporter.task("Stage 3: sampling") as advance:
        return refine.refine(
            posterior, start, choice, study.sampler.law_draws, _rng(study, 3), cores, advance
        )
