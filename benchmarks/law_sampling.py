"""The law in PyMC and ArviZ: NUTS on the Duffing record, its calibration, and `az.compare`."""

import tempfile
import warnings
from functools import cache
from pathlib import Path

import arviz as az
import numpy as np
import nutpie
import pymc as pm

import lrf_pymc as lrf
from benchmarks import commands, common, rigs, systems
from benchmarks.calibration import uniformity

RUNS, REPLICATES, RECORDS = 3, 200, 20
#: Each is log-normal, with this median and this sd of its logarithm.
PRIORS = {"m": (1.0, 0.1), "k": (100.0, 0.1), "c": (1.0, 0.3), "k3": (1000.0, 0.4)}
PRIORS |= {"sigma_f2": (0.05, 0.5), "ell": (0.15, 0.3), "R": (0.1, 0.4)}
ROWS, FS = 400, 50.0
#: A wrong nonlinear law for each true one.
WRONG = dict.fromkeys(rigs.LAWS, "z + v + z**5") | {"drag": "z + v + sign(v)"}
WRONG |= {"Coulomb": "z + v + I(v*abs(v))", "asymmetric": "z + v + z**3"}


def duffing(seed, folder):
    """The whole command under each sampler."""
    record, laws, seconds = lrf.duffing(seed).record, {}, {}
    for sampler in ("auto", "nuts"):
        flags = "--study", "duffing", "--law-sampler", sampler
        arguments = commands.fit(record, folder / "duffing.npz", *flags)
        seconds[sampler] = commands.measure(arguments, folder)[0]
        laws[sampler] = lrf.load(folder / "fit").law
    weighted, chained = laws.values()
    mixing, gaps = [az.ess(x, method="mean") for x in chained.traces.values()], []
    for (key, x), ess in zip(chained.traces.items(), mixing, strict=True):
        error = x.std() * np.sqrt(1 / ess + 1 / weighted.checks["ess"] + 1 / len(weighted.draws))
        gaps.append(abs(x.mean() - weighted.columns[key].mean()) / error)
    ratios = [
        x.std() / weighted.columns[k].std() for k, x in chained.traces.items() if k.kind.mechanical
    ]
    worst = max(az.rhat(x) for x in chained.traces.values())
    figures = f"{worst:.3f}", f"{chained.checks['ess']:.0f}", chained.checks["divergences"]
    return [
        seed,
        f"{seconds['nuts'] - seconds['auto']:.0f}",
        f"{seconds['nuts']:.0f}",
        *figures,
        f"{max(gaps):.1f}",
        f"{min(ratios):.2f} to {max(ratios):.2f}",
    ]


@cache
def _compiled():
    """One force for all replicates, at the fine steps of the simulation too."""
    fine = systems.multisine(np.random.default_rng(0), ROWS, FS, 3.0, (0.2, 4.0))
    u = fine[:: systems.FINE]
    with pm.Model() as model:
        x = {n: median * pm.math.exp(sd * pm.Normal(n)) for n, (median, sd) in PRIORS.items()}
        lrf.RestoringForce(
            "y",
            "z + v + z**3",
            coefficients={"z": x["k"], "v": x["c"], "z**3": x["k3"]},
            mass=x["m"],
            noise_variance=x["R"],
            residual=lrf.Matern12(x["sigma_f2"], x["ell"]),
            record=lrf.Record(u, None, FS, "acceleration"),
        )
    return fine, nutpie.compile_pymc_model(model)


def _accelerations(fine, rng, m, k, c, k3, sigma_f2, ell, R):
    """By Heun's steps, beside the exact ones of the unknown force."""
    h, x, f, y = 1 / (FS * systems.FINE), np.zeros(2), np.sqrt(sigma_f2) * rng.normal(), []
    decay = np.exp(-h / ell)

    def rate(x, force):
        return np.array([x[1], (force - c * x[1] - k * x[0] - k3 * x[0] ** 3) / m])

    for now, then in zip(fine, np.roll(fine, -1), strict=True):
        later = decay * f + np.sqrt(sigma_f2 * (1 - decay**2)) * rng.normal()
        first = rate(x, now - f)
        x, f = x + h / 2 * (first + rate(x + h * first, then - later)), later
        y.append(first[1])
    return np.array(y[:: systems.FINE])[:, None] + np.sqrt(R) * rng.normal(size=(ROWS, 1))


def ranks(seed):
    """Draw a law from the prior and a record from the true equation; rank it in the posterior."""
    rng, (fine, compiled) = np.random.default_rng([seed, 3000]), _compiled()
    truth = dict(zip(PRIORS, rng.normal(size=len(PRIORS)), strict=True))
    values = {name: median * np.exp(sd * truth[name]) for name, (median, sd) in PRIORS.items()}
    model = compiled.with_data(y_outputs=_accelerations(fine, rng, **values))
    settings = {"chains": 1, "draws": 99 * 5, "tune": 300, "progress_bar": False}
    posterior = nutpie.sample(model, seed=seed, **settings).posterior
    return {n: int(np.sum(posterior[n].to_numpy()[0, ::5] < x)) for n, x in truth.items()}


def compared(seed):
    """The laws from best to worst, and the lead of the best in standard errors."""
    rig = rigs.rig(seed, flaws=())
    true = " + ".join(f"I({term})" for term in rig.truth if term != "m")
    laws = {"linear": "z + v", "wrong": WRONG[rig.law], "true": true}
    fits = {
        n: common.fit(rig.record, law=x, random_seed=seed, **common.SHORT) for n, x in laws.items()
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = az.compare({name: fit.law.idata for name, fit in fits.items()})
    return {"best": table.index[0], "lead": abs(table["elpd_diff"].iloc[1]) / table["dse"].iloc[1]}


def main():
    # By its module's name, so that each worker keeps the model that it has compiled.
    from benchmarks.law_sampling import ranks

    chosen = common.options(__doc__)
    seeds = range(chosen.seed, chosen.seed + REPLICATES)
    with tempfile.TemporaryDirectory() as folder:
        commands.measure(["demo", "--out", "demo", "--samples", "1000"], folder)  # It compiles.
        rows = [duffing(seed, Path(folder)) for seed in seeds[-RUNS:]]
    header = ["seed", "seconds for NUTS", "in all", "R-hat", "bulk ESS", "divergences"]
    header += ["means apart", "ratio of sds"]
    common.publish("accuracy.md", "nuts", common.table(header, rows), chosen.seed)

    runs = common.run(ranks, [{"seed": seed} for seed in seeds], chosen)
    common.publish("accuracy.md", "law-sbc", uniformity(runs), chosen.seed)

    runs = common.run(compared, [{"seed": seed} for seed in seeds[:RECORDS]], chosen)
    leads = [run["lead"] for run in runs if run["best"] == "true"]
    text = f"The true law came first in **{len(leads)} of {RECORDS}** records, "
    text += f"by {min(leads):.1f} to {max(leads):.0f} standard errors."
    common.publish("accuracy.md", "compare", text, chosen.seed)


if __name__ == "__main__":
    main()
