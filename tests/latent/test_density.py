"""The function that the sampler calls: its numbers, its failures, and its cache."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import nutpie
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.raise_op import Assert

from lrf_pymc import compat
from lrf_pymc.kalman.arrays import loglik_and_grad
from lrf_pymc.latent.density import POINT, Density, Frame, Graph
from lrf_pymc.latent.nuts import Target

FIT = """
import lrf_pymc as lrf
from numba.core import event
with event.install_recorder("numba:compile") as compiles:
    record = lrf.duffing(0, 600).record
    lrf.identify(record, "duffing", law="z + v", chains=1, draws=10, tune=10, progressbar=False)
compiled = {each.data["dispatcher"].py_func for _, each in compiles.buffer}
# ArviZ 0 compiles a small function of its own in every process.
print(sorted(f.__name__ for f in compiled if not str(f.__module__).startswith("arviz")))
"""


@pytest.fixture(scope="module")
def regression():
    """Least squares of y on u, with the noise's variance as the one number."""
    x, numbers, u, y = pt.vector(shape=(2,)), pt.vector(), pt.matrix(), pt.matrix()
    variance = Assert("the variance must not be negative")(numbers[0], numbers[0] >= 0)
    value = -0.5 * (((u * x).sum(axis=1) - y[:, 0]) ** 2).sum() / variance
    packed = pt.concatenate([value[None], pt.grad(value, x)])
    return Graph(pytensor.function([x, numbers, u, y], [packed], mode="NUMBA"))


def data(rows):
    rng = np.random.default_rng(rows)
    return rng.standard_normal((2, rows)).T, rng.standard_normal((rows, 3))[:, ::2]


def test_one_graph_serves_data_of_any_length_and_order(regression):
    x, densities = np.array([0.3, -2.0]), {n: Density(regression, [0.5], *data(n)) for n in (5, 80)}
    for rows, density in densities.items():
        u, y = data(rows)
        error = y[:, 0] - u @ x
        value, gradient = density(x)
        assert value == pytest.approx(-error @ error, rel=1e-12)
        np.testing.assert_allclose(gradient, 2 * u.T @ error, rtol=1e-12)


@pytest.mark.parametrize("variance", [-1.0, 1e-320], ids=["raises", "overflows"])
def test_a_failure_is_a_rejected_point(regression, variance):
    value, gradient = Density(regression, [variance], *data(5))(np.ones(2))
    assert value == -np.inf
    assert not gradient.any()


def test_wrong_shapes_never_reach_compiled_code(regression):
    with pytest.raises(ValueError, match="5 rows"):
        Density(regression, [1.0], data(5)[0], data(6)[1])
    with pytest.raises(ValueError, match="shape"):
        Density(regression, [1.0], *data(5))(np.ones(3))


@pytest.mark.parametrize(
    "frame", [None, Frame(np.array([0.3, -1]), np.array([[0.2, 0.1], [0, 2]]))]
)
def test_nutpie_draws_the_known_posterior(regression, frame):
    u, y = data(40)
    model = Density(regression, [0.5], u, y, frame).for_nutpie(lambda seed: np.zeros(2))
    trace = nutpie.sample(model, draws=3000, chains=2, seed=0, progress_bar=False)
    draws = compat.dataset(trace["posterior"])[POINT].to_numpy().reshape(-1, 2)
    covariance = 0.5 * np.linalg.inv(u.T @ u)
    sd = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(
        (draws.mean(axis=0) - 2 * covariance @ u.T @ y[:, 0]) / sd, 0, atol=0.1
    )
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.07)


def test_stage_one_is_the_likelihood_and_the_priors(fitted):
    model = replace(fitted.model, record=fitted.model.record[:500])
    target = Target(model)

    def expected(x):
        values = target.unflatten(x)
        priors = [(model.priors[name], values[name]) for name in model.free]
        return loglik_and_grad(model.system(values), model.inputs, model.record.y)[0] + sum(
            (prior.distribution().logpdf(at) + (np.log(at) if prior.logged else 0)).sum()
            for prior, at in priors
        )

    one, other = map(target.flatten, model.thin(fitted.posterior, 2))
    change = target(one)[0] - target(other)[0]
    assert change == pytest.approx(expected(one) - expected(other), abs=1e-8)
    steps = np.diag(1e-5 * target.unit)
    slopes = [(expected(one + h) - expected(one - h)) / 2e-5 for h in steps]
    np.testing.assert_allclose(target(one)[1] * target.unit, slopes, rtol=1e-5, atol=1e-4)


@pytest.mark.slow
def test_a_second_fit_in_a_new_process_compiles_nothing():
    for _ in range(2):
        command = [sys.executable, "-c", FIT]
        done = subprocess.run(
            command, cwd=Path(__file__).parents[2], capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        if done.stdout.strip() == "[]":
            break
    assert done.stdout.strip() == "[]"
