"""Time the Kalman likelihood against its peers, and refresh docs/performance.md.

    python -m benchmarks.speed            the whole run, on a quiet machine
    python -m benchmarks.speed --quick    a short check that prints and writes nothing else

Every peer's result is compared with ours before it is timed. Everything runs on one core.
"""

# ruff: noqa: E402
import os

# These are read at import.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", JAX_PLATFORMS="cpu")
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import argparse
import ctypes
import platform
import re
import time
from functools import partial
from importlib.metadata import version
from pathlib import Path

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytensor
from matplotlib.figure import Figure
from pytensor.graph.traversal import ancestors

import lrf_pymc as lrf
from benchmarks import speed_moonshot
from benchmarks import speed_peers as peers
from benchmarks.common import ROOT, publish, table
from benchmarks.speed_models import chain, record
from lrf_pymc import kalman
from lrf_pymc.dynamics.duffing import duffing
from lrf_pymc.kalman.op import KalmanLoglik

DUFFING_STEPS = 12_566
MODELS = {
    "3, 1 displacement": chain(sensor="displacement", R=1e-4),
    "3, 1 accelerometer": chain(),
    "6, 2 accelerometers": chain(masses=2, order=2, outputs=2),
    "12, 3 accelerometers": chain(masses=5, order=2, outputs=3),
}
SCALED = ("3, 1 accelerometer", "12, 3 accelerometers")
# A peer that would take minutes, or gigabytes, is timed on this many steps and scaled up.
MOST_STEPS = {"pymc-extras": DUFFING_STEPS, "dynamax": 100_000}


def seconds(call, budget: float = 0.4) -> float:
    """The median time of a call that has already run once."""
    times: list[float] = []
    while sum(times) < budget or (len(times) < 3 and sum(times) < 2):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def ours(model, u, y):
    def run():
        value, gradient = kalman.loglik_and_grad(model, u, y)
        return value, gradient.B

    return run


def checked_seconds(name, peer, model, u, y) -> float:
    """A peer's time, once its value and gradient have matched ours."""
    model = peers.steady_start(model) if name == "plain loop" else model
    steps = min(len(y), MOST_STEPS.get(name, len(y)))
    call = peer(model, u[:steps], y[:steps])
    (value, dB), (expected, expected_dB) = call(), ours(model, u[:steps], y[:steps])()
    # These two add jitter to their covariances.
    tolerance = {"dynamax": 1e-5, "pymc-extras": 1e-6}.get(name, 1e-8)
    np.testing.assert_allclose(value, expected, rtol=tolerance, err_msg=name)
    if dB is not None:
        bound = 100 * tolerance * np.abs(expected_dB).max()
        np.testing.assert_allclose(dB, expected_dB, rtol=0, atol=bound, err_msg=name)
    return seconds(call) * len(y) / steps


def milliseconds(value: float) -> str:
    return f"{1e3 * value:,.0f}" if value >= 0.1 else f"{1e3 * value:#.3g}".rstrip(".")


def times(ratio: float) -> str:
    return f"{ratio:,.0f}×" if ratio >= 10 else f"{ratio:.2f}×"


def grid(contenders: dict, quick: bool) -> dict:
    """Seconds by (model, gaps, steps) and then by contender."""
    results = {}
    for name, model in MODELS.items():
        lengths = [1000, DUFFING_STEPS, 10**5, 10**6] if name in SCALED else [DUFFING_STEPS]
        for gaps in (0.0, 0.05):
            for steps in (lengths[:1] if name in SCALED else []) if quick else lengths:
                u, y = record(model, steps, gaps)
                results[name, gaps, steps] = cell = {
                    peer: checked_seconds(peer, build, model, u, y)
                    for peer, build in contenders.items()
                    if not (gaps and peer == "plain loop")
                }
                print(name, gaps, steps, {k: milliseconds(v) for k, v in cell.items()}, flush=True)
    return results


def grid_table(results: dict, names: list[str]) -> str:
    rows = []
    for (model, gaps, steps), cell in results.items():
        entries = [
            milliseconds(cell[name]) + "†" * (steps > MOST_STEPS.get(name, steps))
            if name in cell
            else "–"
            for name in names
        ]
        best = min(time for name, time in cell.items() if name not in ("lrf-pymc", "plain loop"))
        rows.append([model, f"{gaps:.0%}", f"{steps:,}", *entries, times(best / cell["lrf-pymc"])])
    return table(["States, sensors", "Missing", "N", *names, "Lead over best peer"], rows)


def plot(results: dict, names: list[str], path: Path) -> None:
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    cases = [(model, gaps) for gaps in (0.0, 0.05) for model in SCALED]
    for axes, case in zip(panels, cases, strict=True):
        for colour, name in enumerate(names):
            points = [
                (key[2], 1e3 * cell[name])
                for key, cell in results.items()
                if key[:2] == case and name in cell and key[2] <= MOST_STEPS.get(name, key[2])
            ]
            if points:
                axes.loglog(*zip(*points, strict=True), "o-", color=f"C{colour}", label=name)
        axes.set_title(f"{case[0].replace(',', ' states,')}, {case[1]:.0%} missing")
        axes.grid(alpha=0.3)
    panels[0].legend()
    figure.supxlabel("Steps")
    figure.supylabel("Milliseconds per call")
    figure.savefig(path, dpi=100)


class DuffingModel:
    """The paper's Duffing model in PyMC, and its matrices at any point of the sampler's space."""

    PRIORS = {
        "c": (0.422, 0.1),
        "k": (96.68, 100.0),
        "sigma_f2": (0.5, 1.0),
        "ell": (0.1, 0.1),
        "R": (0.1337, 1.0),
    }

    def __init__(self, steps: int) -> None:
        with pm.Model() as model:
            c, k, sigma_f2, ell, R = (
                pm.TruncatedNormal(name, mean, np.sqrt(variance), lower=0, initval=mean)
                for name, (mean, variance) in self.PRIORS.items()
            )
            lrf.LatentForce(
                "y",
                lrf.Oscillator(m=1.0, c=c, k=k),
                lrf.Matern12(sigma_f2, ell),
                noise_variance=R,
                record=duffing(0, steps).record,
            )
        self.compiled = nutpie.compile_pymc_model(model)
        node = next(
            variable.owner
            for variable in ancestors([model.logp()])
            if variable.owner and isinstance(variable.owner.op, KalmanLoglik)
        )
        self.u, self.y = (data.eval() for data in node.inputs[8:])
        self._parts = pytensor.function(model.value_vars, [model.varlogp, *node.inputs[:8]])

    def at(self, logs: np.ndarray) -> tuple[float, kalman.StateSpace]:
        """The log prior and the matrices, from the parameters' logarithms."""
        prior, *matrices = self._parts(*logs)
        return float(prior), kalman.StateSpace(*matrices)

    def density(self, logs: np.ndarray):
        """A call of the very function that nutpie calls: log posterior and gradient."""
        arrays = logs.copy(), np.zeros(len(logs)), np.zeros(1)
        pointers = [array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in arrays]
        function, data = (
            self.compiled.compiled_logp_func.ctypes,
            self.compiled.user_data.ctypes.data,
        )

        def run():
            function(len(logs), *pointers, data)
            return arrays[2][0]

        return run


def worst_ess(chains: np.ndarray) -> float:
    return min(float(az.ess(chains[..., i])) for i in range(chains.shape[-1]))


def metropolis(problem: DuffingModel, draws: np.ndarray, iterations: int) -> float:
    """Effective samples per second, given the optimal proposal and a start for free."""
    rng, system = np.random.default_rng(0), None
    covariance = 2.38**2 / draws.shape[1] * np.cov(draws.T)
    steps = rng.multivariate_normal(np.zeros(draws.shape[1]), covariance, iterations)
    current, level, walk, spent = draws[-1], -np.inf, [], 0.0
    for step in steps:
        prior, model = problem.at(current + step)
        # Only statsmodels' own work is charged, not the discretisation.
        start = time.perf_counter()
        system = peers.statsmodels_system(model, problem.u, problem.y, system)
        proposed = prior + system.loglike()
        spent += time.perf_counter() - start
        if np.log(rng.random()) < proposed - level:
            current, level = current + step, proposed
        walk.append(current)
    return worst_ess(np.array([walk])) / spent


def trajectories(problem: DuffingModel, draws: np.ndarray) -> tuple[float, float]:
    """Our seconds and statsmodels' for one trajectory from each of the draws."""
    models, u, y = [problem.at(draw)[1] for draw in draws], problem.u, problem.y
    rng, system = np.random.default_rng(0), peers.statsmodels_system(models[0], u, y)
    mean, sd = kalman.smooth(models[0], u, y, np.eye(len(models[0].A)))
    np.testing.assert_allclose((system.smooth().smoothed_state.T - mean) / sd, 0, atol=1e-5)
    smoother = system.simulation_smoother(simulation_output=1)

    def theirs(model):
        peers.statsmodels_system(model, u, y, system)
        smoother.simulate()
        return smoother.simulated_state.T

    results = []
    for draw in (partial(kalman.sample_states, u=u, y=y, rng=rng), theirs):
        np.testing.assert_allclose(np.std((draw(models[0]) - mean) / sd), 1, rtol=0.5)
        start = time.perf_counter()
        for model in models:
            draw(model)
        results.append(time.perf_counter() - start)
    return results[0], results[1]


def whole_model(contenders: dict, quick: bool) -> str:
    problem = DuffingModel(DUFFING_STEPS)
    start = time.perf_counter()
    trace = nutpie.sample(
        problem.compiled,
        draws=200 if quick else 1000,
        chains=4,
        cores=1,
        seed=0,
        adaptation="low_rank",
        progress_bar=False,
    )
    sampling = time.perf_counter() - start
    chains = np.stack([np.log(trace.posterior[name].values) for name in problem.PRIORS], axis=-1)
    draws = chains.reshape(-1, chains.shape[-1])

    centre = np.median(draws, axis=0)
    (prior, model), density = problem.at(centre), problem.density(centre)
    data = model, problem.u, problem.y
    np.testing.assert_allclose(density(), prior + peers.statsmodels(*data)()[0], rtol=1e-8)
    whole = seconds(density, 1.0)
    targets = {"pymc-extras": "1,000×", "statsmodels": "30×", "plain loop": "0.5×"}
    rows = []
    for name, peer in contenders.items():
        other = checked_seconds(name, peer, *data)
        label = f"Value and gradient (ms), against {name}" + " kernel alone" * (name == "lrf-pymc")
        entries = milliseconds(whole), milliseconds(other), times(other / whole)
        rows.append([label, *entries, targets.get(name, "–")])

    nuts, walk = worst_ess(chains) / sampling, metropolis(problem, draws, 300 if quick else 5000)
    label = "Effective samples per second, against Metropolis on statsmodels"
    rows.append([label, f"{nuts:,.0f}", f"{walk:.1f}", times(nuts / walk), "30×"])
    count = 20 if quick else 200
    mine, other = trajectories(problem, draws[:: len(draws) // count])
    label = f"{count} trajectories (ms), against statsmodels"
    rows.append([label, milliseconds(mine), milliseconds(other), times(other / mine), "10×"])
    return table(["Measure", "Whole model", "Other", "Lead", "Target"], rows)


def machine(extras_filter: str) -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    packages = ("pymc", "nutpie", "numba", "pymc-extras", "statsmodels", "dynamax", "jax")
    return (
        f"Measured on one core of {found[1] if found else platform.machine()}, with Python "
        f"{platform.python_version()}, {', '.join(f'{p} {version(p)}' for p in packages)}. "
        f"The pymc-extras filter is `{extras_filter}`."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="short runs, without pymc-extras")
    filters = ["UnivariateFilter", "StandardFilter"]
    parser.add_argument("--extras-filter", choices=filters, default=filters[0])
    options = parser.parse_args()
    contenders = {
        "lrf-pymc": ours,
        "plain loop": peers.plain_loop,
        "statsmodels": peers.statsmodels,
        "dynamax": peers.dynamax,
    }
    if not options.quick:
        contenders["pymc-extras"] = partial(peers.extras, name=options.extras_filter)
    results = grid(contenders, options.quick)
    sections = {
        "machine": machine(options.extras_filter),
        "model": whole_model(contenders, options.quick),
        "grid": grid_table(results, list(contenders)),
        "plot": "![Time against the number of steps](performance.png)",
        "moonshot": table(["Case", "Lags needed", "Relative error"], speed_moonshot.rows()),
    }
    if options.quick:
        print(*sections.values(), sep="\n\n")
        return
    for name, body in sections.items():
        publish("performance.md", name, body)
    plot(results, list(contenders), ROOT / "docs" / "performance.png")


if __name__ == "__main__":
    main()
