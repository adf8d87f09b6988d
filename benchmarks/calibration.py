"""Do the intervals hold? Coverage of the law, and simulation-based calibration of stage 1."""

from dataclasses import replace

import numpy as np
from scipy import stats

from benchmarks import common, systems
from lrf_pymc import Record, kalman
from lrf_pymc.dynamics.layout import place
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.latent import fit
from lrf_pymc.latent.model import LatentModel
from lrf_pymc.workflow.study import Sampler

RECORDS = 100
REPLICATES = 200
HIDDEN = {"none": 0.0, "20% of the measured force": 0.2}
PRIORS = {
    "m": Prior("lognormal", 1.0, 0.2),
    "c": Prior("lognormal", 1.0, 0.4),
    "k": Prior("lognormal", 100.0, 0.2),
    "sigma_f2": Prior("lognormal", 0.5, 0.7),
    "ell": Prior("lognormal", 0.15, 0.5),
    "R": Prior("lognormal", 0.1, 0.5),
    "sensor_offset": Prior("normal", 0.0, 0.5),
    "input_offset": Prior("fixed", 0.0),
}


def covered(seed, hidden):
    """Whether each interval of the selected law holds the truth. A missing term does not."""
    rng = np.random.default_rng([seed, 1000])
    truth = systems.oscillator("hardening", rng, n=2000, hidden=hidden)
    record = truth.record(systems.SENSORS[seed % 3], 0.05, rng)
    found = common.fit(record, random_seed=seed, **common.SHORT).law.parameters
    values = {"m": systems.MASS, **systems.ZOO["hardening"][0]}
    return {n: n in found and found[n]["lower"] < x < found[n]["upper"] for n, x in values.items()}


def ranks(seed):
    """Draw parameters from the prior and a record from the model; rank them in the posterior."""
    rng = np.random.default_rng([seed, 2001])
    u = systems.multisine(rng, 400, 50.0, 3.0, (0.2, 4.0))[:: systems.FINE]
    blank = Record(u, u, 50.0, sensor="acceleration")
    priors = {name: prior.sized(1) for name, prior in PRIORS.items()}
    layout = place(1, ((0, 1),), 1, blank.sensors)
    model = LatentModel(blank, layout, "matern12", "linear", priors, (0.0, 0.0))
    truth = {n: np.atleast_1d(PRIORS[n].distribution().rvs(random_state=rng)) for n in model.free}
    y = kalman.simulate(model.system(truth), model.inputs, rng)[1]
    # As a fit starts: a lone climb from the prior's centre can end on an aliased mode.
    model, mode, _ = fit.prepare(
        replace(blank, y=y), layout, model.kernel, model.hold, priors, model.initial_state
    )
    settings = Sampler(cores=1).nuts
    draws = model.thin(fit.sample(model, mode, seed, lambda *_: None, **settings).posterior, 99)
    return {n: sum(draw[n].item() < truth[n].item() for draw in draws) for n in model.free}


def uniformity(runs):
    """A table of each parameter's ranks among 99 draws."""
    counts = {n: np.bincount([run[n] // 10 for run in runs], minlength=10) for n in runs[0]}
    rows = [
        [f"`{n}`", " ".join(map(str, c)), f"{stats.chisquare(c).pvalue:.2f}"]
        for n, c in counts.items()
    ]
    header = ["parameter", "ranks in each tenth", "p of uniformity"]
    return common.table(header, rows)


def main():
    chosen = common.options(__doc__)
    seeds = range(chosen.seed, chosen.seed + REPLICATES)
    jobs = [{"seed": s, "hidden": share} for share in HIDDEN.values() for s in seeds[:RECORDS]]
    runs = common.run(covered, jobs, chosen)
    names = list(runs[0])
    rows = [
        [label, *(sum(run[n] for run in runs[i * RECORDS : (i + 1) * RECORDS]) for n in names)]
        for i, label in enumerate(HIDDEN)
    ]
    header = ["unmeasured force", *(f"`{name}`" for name in names)]
    common.publish("accuracy.md", "coverage", common.table(header, rows), chosen.seed)

    runs = common.run(ranks, [{"seed": seed} for seed in seeds], chosen)
    common.publish("accuracy.md", "sbc", uniformity(runs), chosen.seed)


if __name__ == "__main__":
    main()
