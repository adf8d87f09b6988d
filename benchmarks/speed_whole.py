"""The whole Duffing model in PyMC: its gradient, its sampler and its trajectories."""

import ctypes
import time
from functools import partial

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytensor
from pytensor.graph.traversal import ancestors

import lrf_pymc as lrf
from benchmarks import speed_peers as peers
from benchmarks.common import table
from benchmarks.speed_timing import DUFFING_STEPS, NUMBA, checked, milliseconds, race, times
from lrf_pymc import kalman
from lrf_pymc.kalman.op import KalmanLoglik
from lrf_pymc.records.duffing import duffing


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
    entries = {key: checked(key[0], build, *data) for key, build in contenders.items()}
    raced = race({("whole", ""): (density, 1.0), **entries}, 3 if quick else 21)
    whole, rows = raced.pop("whole")[0], []
    targets = {NUMBA: "1,000×", "statsmodels": "30×", "plain loop": "0.5×"}
    for name, (other, variant) in raced.items():
        label = (
            "our filter alone" if name == "lrf-pymc" else name + f" (`{variant}`)" * bool(variant)
        )
        figures = milliseconds(whole), milliseconds(other), times(other / whole)
        rows.append([f"Value and gradient (ms), against {label}", *figures, targets.get(name, "–")])

    nuts, walk = worst_ess(chains) / sampling, metropolis(problem, draws, 300 if quick else 5000)
    label = "Effective samples per second, against Metropolis on statsmodels"
    rows.append([label, f"{nuts:,.0f}", f"{walk:.1f}", times(nuts / walk), "30×"])
    count = 20 if quick else 200
    mine, other = trajectories(problem, draws[:: len(draws) // count])
    label = f"{count} trajectories (ms), against statsmodels"
    rows.append([label, milliseconds(mine), milliseconds(other), times(other / mine), "10×"])
    return table(["Measure", "Whole model", "Other", "Lead", "Target"], rows)
