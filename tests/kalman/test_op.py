"""The PyTensor Op, on each back end and under each sampler."""

import pickle
import warnings

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.gradient import NullTypeGradError

from lrf_pymc import kalman
from lrf_pymc.errors import LrfError
from lrf_pymc.kalman.arrays import loglik_and_grad
from lrf_pymc.kalman.op import KalmanLoglik, kalman_loglik
from tests.derivatives import differences
from tests.kalman.references import random_data, random_model


def symbols():
    return [pt.dvector() if i == 6 else pt.dmatrix() for i in range(10)]


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA", "JAX"])
def test_value_and_gradient_share_one_native_pass(mode):
    if mode == "JAX":
        pytest.importorskip("jax")
    inputs = symbols()
    value = 2 * kalman_loglik(*inputs)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*object mode.*")
        function = pytensor.function(inputs, [value, *pytensor.grad(value, inputs[:8])], mode=mode)
    assert sum(isinstance(node.op, KalmanLoglik) for node in function.maker.fgraph.toposort()) == 1

    rng = np.random.default_rng(0)
    for size in [(3, 2, 2), (2, 0, 1)]:
        model = random_model(rng, *size)
        data = random_data(rng, model, 200, gaps=0.1)
        expected, gradient = loglik_and_grad(model, *data)
        for actual, wanted in zip(function(*model, *data), [expected, *gradient], strict=True):
            np.testing.assert_allclose(actual, 2 * wanted, rtol=1e-12)
    assert function(*model._replace(R=-model.R), *data)[0] == -np.inf
    if mode != "JAX":
        assert pickle.loads(pickle.dumps(function))(*model, *data)[0] == 2 * expected
        with pytest.raises(ValueError, match="Shapes must be"):
            function(*model, data[0][:-1], data[1])


def test_known_shapes_are_checked_when_the_graph_is_built():
    model = random_model(np.random.default_rng(0), 3, 1, 1)
    with pytest.raises(LrfError, match="u must have shape"):
        kalman_loglik(*model, np.zeros((5, 2)), np.zeros((5, 1)))


def scaled(x):
    """A likelihood in which `x` moves the matrices, the input and the output."""
    rng = np.random.default_rng(0)
    model = random_model(rng, 3, 2, 2)
    u, y = random_data(rng, model, 60, gaps=0.1)
    moved = model._replace(A=x[0] * model.A, Q=x[1] * model.Q, m0=x[1] * model.m0)
    return kalman_loglik(*moved, x[2] * u, y - x[3])


@pytest.mark.parametrize(
    "mode", ["FAST_COMPILE", *(pytest.param(x, marks=pytest.mark.slow) for x in ("NUMBA", "JAX"))]
)
def test_two_derivatives_are_right_in_every_argument(mode):
    x, at = pt.dvector(), np.array([0.9, 1.2, 1.1, 0.0])
    slope = pytensor.grad(value := scaled(x), x)
    with pytensor.config.change_flags(cxx=""):
        function = pytensor.function([x], [value, slope, pytensor.grad(slope.sum(), x)], mode=mode)
    _, first, second = function(at)
    np.testing.assert_allclose(first, differences(lambda x: function(x)[0], at, 1e-4), rtol=1e-7)
    expected = differences(lambda x: function(x)[1].sum(), at, 1e-4)
    np.testing.assert_allclose(second, expected, rtol=1e-5)
    with pytest.raises(NullTypeGradError, match="no third"):
        pytensor.grad(pytensor.grad(slope[0], x)[0], x)


@pytest.mark.slow
def test_jaxs_own_derivatives_are_right_or_raise():
    jax = pytest.importorskip("jax")
    from pymc.sampling.jax import get_jaxified_graph

    x, at = pt.dvector(shape=(4,)), np.array([0.9, 1.2, 1.1, 0.0])
    graph = get_jaxified_graph([x], [scaled(x)])

    def value(x):
        return graph(x)[0]

    slope = jax.jit(jax.grad(value))
    np.testing.assert_allclose(slope(at), differences(jax.jit(value), at, 1e-4), rtol=1e-7)
    np.testing.assert_allclose(jax.hessian(value)(at), differences(slope, at, 1e-4), rtol=1e-5)
    for refused in (jax.jacrev(jax.grad(value)), jax.jacfwd(jax.hessian(value))):
        with pytest.raises((NotImplementedError, ValueError)):
            refused(at)


def test_a_hessian_at_the_edge_of_a_range_is_refused():
    x = pt.dscalar()
    value = kalman_loglik(*AUTOREGRESSION._replace(Q=x * ONE), *observations(0.7))
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        second = pytensor.function([x], pytensor.grad(pytensor.grad(value, x), x))
    with pytest.raises(LrfError, match="edge of its range"):
        second(0.0)


ONE = np.ones((1, 1))
AUTOREGRESSION = kalman.StateSpace(0.7 * ONE, ONE, ONE, 0 * ONE, ONE, ONE, np.zeros(1), ONE)


def observations(a):
    return random_data(np.random.default_rng(0), AUTOREGRESSION._replace(A=a * ONE), 300, 0.05)


def autoregression(u, y):
    with pm.Model() as model:
        matrices = AUTOREGRESSION._replace(A=pm.Normal("a") * ONE)
        # pm.Data refuses NaN.
        pm.Potential("fit", kalman_loglik(*matrices, pm.Data("u", u), pytensor.shared(y, "y")))
    return model


def assert_matches_quadrature(idata, u, y):
    grid = np.linspace(-1, 1, 1001)
    log = np.array([loglik_and_grad(AUTOREGRESSION._replace(A=a * ONE), u, y)[0] for a in grid])
    weights = np.exp(log - log.max() - grid**2 / 2)
    mean = np.average(grid, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    draws = idata.posterior["a"].values
    assert draws.mean() == pytest.approx(mean, abs=0.3 * sd)
    assert draws.std() == pytest.approx(sd, rel=0.2)


@pytest.mark.parametrize("sampler", ["pymc", "numpyro"])
@pytest.mark.slow
def test_chains_in_parallel_find_the_exact_posterior(sampler):
    pytest.importorskip(sampler)
    data = observations(0.7)
    with autoregression(*data):
        idata = pm.sample(
            500,
            tune=200,
            chains=2,
            cores=2,
            nuts_sampler=sampler,
            random_seed=0,
            progressbar=False,
            compute_convergence_checks=False,
        )
    assert_matches_quadrature(idata, *data)


@pytest.mark.slow
def test_nutpie_threads_follow_a_swap_of_the_data():
    compiled = nutpie.compile_pymc_model(autoregression(*observations(0.7)))
    for a in (0.7, -0.4):
        u, y = observations(a)
        idata = nutpie.sample(
            compiled.with_data(u=u, y=y), draws=500, chains=2, cores=2, seed=0, progress_bar=False
        )
        assert_matches_quadrature(idata, u, y)
