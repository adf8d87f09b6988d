"""The three stages, in order."""

import hashlib
import platform
import secrets
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from importlib import metadata
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from lrf_pymc import __version__, compat
from lrf_pymc.compiled.threads import sharing
from lrf_pymc.diagnostics.findings import UNFINISHED, Finding
from lrf_pymc.dynamics import Layout, Term, band, ground
from lrf_pymc.dynamics.hold import HOLDS
from lrf_pymc.dynamics.scales import liveliest
from lrf_pymc.errors import LrfError, LrfWarning, reason
from lrf_pymc.latent import fit, inference_data, states
from lrf_pymc.latent.model import LatentFit
from lrf_pymc.laws import mixture
from lrf_pymc.laws.estimate import Estimate
from lrf_pymc.laws.law import Law
from lrf_pymc.laws.measurements import Measurements
from lrf_pymc.plain import Json
from lrf_pymc.records import Record
from lrf_pymc.refinement import blanks, excerpts, horizon, refine, rivals, selection, space
from lrf_pymc.refinement.modal_search import ModalSearch
from lrf_pymc.refinement.problem import Problem
from lrf_pymc.refinement.selection import Search
from lrf_pymc.refinement.tempering import tempered
from lrf_pymc.workflow import diagnostics, experiment, screening, wishes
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
    **settings: object,
) -> Result:
    """Identify the equation of motion behind one `record`, or a list of one specimen.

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
    random_seed, progressbar
        As in PyMC. Without a seed one is drawn, and kept in the result.
    settings
        Any key of a study's sections, such as `kernel="matern32"`, `forced=[1]`, `draws=2000`,
        `law_sampler="nuts"` or `priors={"k": {"mean": 100, "sd": 10}}`. A prior may be a
        distribution of PyMC or PreliZ. `instrument={"high_pass": 0.7, "hum": False}` states one
        flaw of the instruments and forbids another, and `instrument=False` forbids all.

    A doubtful fit raises an `LrfWarning` for each entry of `result.warnings`.
    """
    study = Study.load(study)
    # The user's terms go in first, since a formula may name them.
    study = study.override(terms=[*study.to_dict()["law"]["terms"], *(t.to_dict() for t in terms)])
    study = study.with_mass(mass).override(formula=law, refine=refine, seed=random_seed)
    study = study.override(**settings)
    records = [record] if isinstance(record, Record) else record
    if not isinstance(records, list | tuple) or {type(each) for each in records} != {Record}:
        raise LrfError("identify takes a Record, or a list of them: make one with lrf.read.")
    result = run(records, study, Reporter(progressbar))
    for message in result.warnings:
        warnings.warn(message, LrfWarning, stacklevel=2)
    return result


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
    with threadpool_limits(1), sharing(study.sampler.cores):
        result = stage_one(records, study, layout, reporter)
        result = replace(result, findings=(*early, UNFINISHED), provenance=_provenance(records))
        checkpoint(result)
        stage, failures = 2, []
        try:
            problem = problem_of(result)
            with reporter.task("Stage 2: regressing the force"):
                regression = stage_two(result, problem)
            result, stage = replace(result, regression=regression, law=regression), 3
            if study.law.refine:
                result = stage_three(result, problem, reporter)
        except Exception as error:
            why = str(error) if isinstance(error, LrfError) else reason(error)
            message = f"Stage {stage} failed, and the result holds what came before it. {why}"
            failures.append(Finding("failed", " ".join(message.split()), "failure"))
        return replace(result, findings=tuple(diagnostics.after_fit(result, [*failures, *early])))


def _provenance(records: Sequence[Record]) -> Json:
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
    given = experiment.latent_priors(study.priors, layout)
    with reporter.task("Stage 1: compiling, finding the mode"):
        study, survey, (model, mode, _) = screening.screen(records, study, layout)
    if model.averaged > 1:
        reporter.say(diagnostics.downsampled(model).message)
    sampler = study.sampler
    reporter.say("Priors of stage 1:")
    for name, prior in model.priors.items():
        if prior.location.size:
            reporter.say(f"  {name:<14}{prior}" + "  (scaled from the data)" * (name not in given))
    with reporter.task("Stage 1: sampling") as advance:
        latent = fit.sample(model, mode, sampler.seed or 0, advance, **sampler.nuts)
    with reporter.task("Stage 1: smoothing the states"):
        count = int(np.clip(200_000 // (len(model.record) * layout.n_masses), 2, 16))
        smoothed = states.moments(model, model.thin(latent.posterior, count))
        smoothed = experiment.on_every_row(smoothed, study, records)
        datasets = inference_data.complete(latent, _rng(study, 1), sampler.cores)
    idata = compat.inference_data(datasets)
    return Result(study, tuple(records), model, idata, smoothed, survey=survey)


def problem_of(result: Result) -> Problem:
    """What stages 2 and 3 need of a finished stage 1."""
    model, study, linear = result.model, result.study, result.latent.medians()
    records = [experiment.modelled(study, model.layout, record) for record in result.records]
    main, rows = experiment.strongest(result.records), liveliest(model.record, WINDOW)
    openings = (
        result._smoothed
        if index == main
        else states.moments(replace(model, record=result.survey.mended(r, index)[:4096]), [linear])
        for index, r in enumerate(records)
    )
    first = [np.concatenate([each["z"][0], each["v"][0]]) for each in openings]
    z, v, force = (
        result._smoothed[name].to_numpy()[rows] for name in ("z", "v", "restoring_force")
    )
    short = model.layout.single and max(map(len, records)) <= WINDOW
    leads = experiment.leads(study, model.layout, result.records) if short else {}
    data = Measurements(records, main, model.initial_state, result.survey, leads=leads)
    data = replace(data, averaged=model.averaged)
    if edges := study.model.band:
        floors = [band.noise(record, edges) for record in result.records]
        data = replace(data, floors=floors, passed=band.share(edges, result.records[main].fs))
    base = ground.motion(model.layout, model.record.u[rows], model.record.fs)
    return Problem(
        data,
        Estimate(model.layout, rows, model.record.dt, z, v, force, first, linear, base),
        model.priors["m"],
        experiment.stated(study, model.layout),
    )


def trajectories(latent: LatentFit, problem: Problem, rng: np.random.Generator) -> mixture.Source:
    """Stage 1's draws on the rows of the problem's estimate."""
    model, like = latent.model, problem.estimate
    if len(like.z) < len(model.record):
        model = replace(model, record=model.record[like.rows], initial_state=None)

    def draw(count: int) -> Iterator[Estimate]:
        parameters = model.thin(latent.posterior, count)
        for values, x in zip(parameters, states.draws(model, parameters, rng), strict=True):
            yield replace(like, z=x["z"], v=x["v"], force=x["restoring_force"], linear=values)

    return mixture.Source(problem.data, like, draw, rng)


def stage_two(result: Result, problem: Problem) -> Law:
    source = trajectories(result.latent, problem, _rng(result.study, 2))
    return mixture.regress(source, result.study.law.parsed(), result.model.hold)


def search_space(result: Result, problem: Problem) -> space.Space:
    study, model, spec = result.study, result.model, result.study.law
    open_to = study.model.hold == "auto" and model.layout.forced and not study.model.band
    holds = HOLDS if open_to else (model.hold,)
    stated = wishes.of(study, result.records[0], model.layout)
    options = spec.parsed(), spec.library(), holds, stated, spec.offsets
    return space.search_space(excerpts.searched(problem), *options)


def stage_three(result: Result, problem: Problem, reporter: Reporter) -> Result:
    study, within = result.study, search_space(result, problem)
    cores, draws = study.sampler.cores, study.sampler.law_draws
    with reporter.task("Stage 3: fitting candidate laws") as advance:
        modal = partial(ModalSearch, counted=study.model.modes is not None, band=study.model.band)
        chosen = selection.select(within, cores, advance, modal if within.base.modes else Search)
        if chosen.near:
            problem = horizon.with_inertia(problem, chosen.near, chosen.best)
        mode = blanks.revised(excerpts.extended(chosen.best, problem), within.wishes)
        mode = tempered(refine.with_minor_shapes_fixed(mode, within))
    reporter.say("Priors of the law:")
    for parameter, prior in mode.posterior.priors.items():
        reporter.say(f"  {parameter!s:<28}{prior}")
    with reporter.task("Stage 3: sampling") as advance:
        how = study.sampler.law_sampler or "auto"
        law = refine.refine(mode, draws, _rng(study, 3), cores, advance, how)
        law = replace(law, rivals=rivals.sampled(law, mode, chosen, _rng(study, 4), cores))
    with reporter.task("Stage 3: validating"):
        law = refine.assessed(law, mode, chosen.best, within, cores)
    survey = mode.posterior.problem.data.survey
    return replace(result, law=refine.with_choice(law, chosen, within), survey=survey)
