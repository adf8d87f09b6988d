"""Our score against other criteria, as judges of the same fitted candidates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks import common, rigs, systems, zoo
from lrf_pymc.refinement import selection, validation
from lrf_pymc.refinement.posterior import Posterior
from lrf_pymc.workflow import pipeline

RECORDS = 15
#: The finalists are so many of the best by our score, and as many by likelihood alone.
FINALISTS = 6


def _clean(seed):
    rig = rigs.rig(seed, flaws=())
    return rig.record, rig.truth


def _flawed(seed):
    rig = rigs.rig(seed, flaws=("drift", "coloured noise"))
    return rig.record, rig.truth


def _chaotic(seed):
    record, _ = zoo.data("double-well", systems.SENSORS[seed % 3], 0.05, seed)
    return record, systems.ZOO["double-well"][0]


def _imperfect(seed):
    """The model has no such force: it is flat in a band, and a fifth of the measured one."""
    rng = np.random.default_rng([seed, 3000])
    motion = systems.oscillator("hardening", rng, hidden=0.2)
    return motion.record(systems.SENSORS[seed % 3], 0.02, rng), systems.ZOO["hardening"][0]


KINDS = {"clean": _clean, "chaotic": _chaotic, "drifting": _flawed, "unmeasured force": _imperfect}


def _free_run(mode):
    """On the fitted record, with all but its opening hidden from the filter."""
    problem = mode.posterior.problem
    hidden = [number >= 0 for number in validation.stretches(problem)]
    blind = replace(problem, data=replace(problem.data, hidden=hidden))
    posterior = Posterior(blind, mode.form, mode.posterior.subdivision, like=mode.posterior)
    error = problem.data.aligned(mode.form, 0) - posterior.predictions(mode.x, 0)[0]
    return np.nan_to_num(np.nanmean(error**2), nan=np.inf)


def _losses(mode, score):
    size, held = len(mode.x), validation.trial(mode)
    samples = mode.posterior.problem.data.observations
    density = np.nanmean(held.errors**2 / held.variance + np.log(held.variance))
    return {
        "ours": -score,
        "BIC": size * np.log(samples) / 2 - mode.loglik,
        "AIC": size - mode.loglik,
        "held-out error": held.nmse,
        "held-out density": np.nan_to_num(density, nan=np.inf),
        "free run": _free_run(mode),
    }


def judged(kind, seed):
    """For each criterion, whether the finalist that it prefers has exactly the true terms."""
    record, truth = KINDS[kind](seed)
    early = common.fit(record, refine=False, random_seed=seed, **common.SHORT)
    ranking = selection.select(pipeline.search_space(early, pipeline.problem_of(early)), 1).ranking
    likeliest = sorted(ranking, key=lambda pair: -pair[0].loglik)
    pairs = {
        pair[0].form.key: pair for pair in ranking[:FINALISTS] + likeliest[:FINALISTS]
    }.values()
    exact = [
        {force.label for force in mode.form.forces()} == set(truth) - {"m"} for mode, _ in pairs
    ]
    with np.errstate(all="ignore"):
        losses = pd.DataFrame([_losses(*pair) for pair in pairs])
    return {name: exact[losses[name].argmin()] for name in losses}


def main():
    chosen = common.options(__doc__)
    jobs = [
        {"kind": kind, "seed": chosen.seed + 3000 + n} for kind in KINDS for n in range(RECORDS)
    ]
    runs = pd.DataFrame(common.run(judged, jobs, chosen), [job["kind"] for job in jobs])
    rows = [[kind, *runs.loc[kind].sum()] for kind in KINDS]
    body = common.table([f"records, of {RECORDS}", *runs], rows)
    common.publish("accuracy.md", "criteria", body, chosen.seed)


if __name__ == "__main__":
    main()
