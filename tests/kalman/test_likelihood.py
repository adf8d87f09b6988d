"""The likelihood and its gradient, against independent answers."""

import tracemalloc

import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from benchmarks.speed_models import SILVERBOX, chain, record
from lrf_pymc import kalman
from lrf_pymc.errors import LrfError
from lrf_pymc.kalman.arrays import loglik_and_grad
from tests.kalman.references import covariance, dense, precise_loglik, random_data, random_model

SIZES = [(1, 1, 1), (3, 2, 1), (2, 0, 3), (5, 3, 2), (9, 1, 4), (17, 2, 2)]


def loglik(*arguments):
    return loglik_and_grad(*arguments)[0]


@pytest.mark.parametrize("steps", [1, 20, 70])
@pytest.mark.parametrize("gaps", [0.0, 0.2])
@pytest.mark.parametrize("size", SIZES, ids=str)
def test_value_matches_a_dense_normal(size, gaps, steps):
    rng = np.random.default_rng(size)
    model = random_model(rng, *size)
    u, y = random_data(rng, model, steps, gaps * (steps > 1))
    assert loglik(model, u, y) == pytest.approx(dense(model, u, y)[0], rel=1e-10)


@pytest.mark.parametrize("gaps", [0.0, 0.2])
@pytest.mark.parametrize("size", SIZES, ids=str)
def test_value_matches_statsmodels(size, gaps):
    rng = np.random.default_rng(size)
    model = random_model(rng, *size, radius=0.999)
    u, y = random_data(rng, model, 4000, gaps)
    n, _, p = size
    peer = KalmanFilter(p, n, n, tolerance=0)
    peer.bind(y.copy())
    peer["transition"], peer["design"], peer["selection"] = model.A, model.C, np.eye(n)
    peer["state_cov"], peer["obs_cov"] = model.Q, model.R
    peer["state_intercept"], peer["obs_intercept"] = model.B @ u.T, model.D @ u.T
    peer.initialize_known(model.m0, model.P0)
    assert loglik(model, u, y) == pytest.approx(peer.loglike(), rel=1e-9)


@pytest.mark.parametrize("steps", [20, 70])
@pytest.mark.parametrize("gaps", [0.0, 0.2])
@pytest.mark.parametrize("name", ["Q", "R", "P0"])
@pytest.mark.parametrize("rank", [0, 1])
def test_a_covariance_may_be_singular(rank, name, gaps, steps):
    rng = np.random.default_rng(rank)
    model = random_model(rng, 4, 1, 2)
    model = model._replace(**{name: covariance(rng, len(getattr(model, name)), rank)})
    u, y = random_data(rng, model, steps, gaps)
    assert loglik(model, u, y) == pytest.approx(dense(model, u, y)[0], rel=1e-9)


@pytest.mark.parametrize("steps", [20, 900])
@pytest.mark.parametrize("gaps", [0.0, 0.2])
@pytest.mark.parametrize("size", [(1, 1, 1), (3, 2, 2), (2, 0, 3)], ids=str)
def test_every_gradient_entry_matches_finite_differences(size, gaps, steps):
    rng = np.random.default_rng(size)
    model = random_model(rng, *size)
    u, y = random_data(rng, model, steps, gaps)
    for name, gradient in loglik_and_grad(model, u, y)[1]._asdict().items():
        for entry in np.ndindex(gradient.shape):
            step = np.zeros(gradient.shape)
            step[entry] = 1e-6
            up, down = (
                loglik(model._replace(**{name: getattr(model, name) + change}), u, y)
                for change in (step, -step)
            )
            assert gradient[entry] == pytest.approx((up - down) / 2e-6, rel=1e-5, abs=1e-5), name


HARD = {
    "no noise, accelerometer": chain(R=0.0),
    "no noise, Matern 5/2": chain(order=3, sensor="displacement", R=0.0),
    "no noise, velocity": chain(sensor="velocity", R=0.0),
    "broad prior, tiny noise": chain(sensor="displacement", R=1e-14, initial_sd=1e4),
    "known start": chain(R=1e-11, initial_sd=0.0),
    "free mass": chain(k=0.0, R=1e-4),
    "silverbox": chain(sensor="displacement", R=1e-7, ell=5e-4, **SILVERBOX),
    "silverbox, tiny noise": chain(sensor="displacement", R=1e-15, ell=0.4, **SILVERBOX),
    "silverbox, smooth force": chain(order=2, sensor="displacement", R=0.0, ell=0.4, **SILVERBOX),
}


@pytest.mark.parametrize("gaps", [0.0, 0.1])
@pytest.mark.parametrize("case", HARD)
def test_hard_cases_match_eighty_digits(case, gaps):
    model, rng = HARD[case], np.random.default_rng(0)
    u, y = record(model._replace(P0=np.minimum(model.P0, 1.0)), 150, gaps, force_sd=0.05)
    value, gradient = loglik_and_grad(model, u, y)
    assert value == pytest.approx(precise_loglik(model, u, y), rel=1e-9)
    for i, name in enumerate(model._fields):
        # Each entry moves in proportion to itself, so that units play no part.
        change = rng.standard_normal(model[i].shape)
        direction = [0 * matrix for matrix in model]
        direction[i] = model[i] * (change + change.T if name in ("Q", "R", "P0") else change)
        terms = direction[i] * gradient[i]
        exact = precise_loglik(model, u, y, direction)
        allowed = 1e-6 * max(np.abs(terms).sum(), 1)
        assert abs(terms.sum() - exact) <= allowed, name


@pytest.mark.parametrize("steps", [10, 500])
@pytest.mark.parametrize(
    "change",
    [
        {"R": -np.eye(1)},
        {"R": np.full((1, 1), np.inf)},
        {"Q": np.array([[1.0, 2.0], [2.0, 1.0]])},
        {"Q": np.array([[0.0, 1.0], [1.0, 1.0]])},
        {"Q": np.full((2, 2), np.nan)},
        {"P0": -np.eye(2)},
        {"A": np.full((2, 2), np.nan)},
        {"A": 1e200 * np.eye(2)},
        {"B": np.full((2, 1), np.inf)},
        {"m0": np.full(2, np.nan)},
        {"R": np.zeros((1, 1)), "P0": np.zeros((2, 2))},
        {"R": np.zeros((1, 1)), "C": np.zeros((1, 2))},
    ],
    ids=lambda change: "+".join(change),
)
def test_impossible_parameters_give_minus_infinity(change, steps):
    rng = np.random.default_rng(0)
    model = random_model(rng, 2, 1, 1)
    value, gradient = loglik_and_grad(model._replace(**change), *random_data(rng, model, steps))
    assert value == -np.inf
    assert not any(part.any() for part in gradient)


@pytest.mark.parametrize("gaps", [0.0, 0.1])
@pytest.mark.parametrize(("which", "bad"), [(0, np.nan), (1, np.inf), (1, -np.inf)])
def test_impossible_data_give_minus_infinity(which, bad, gaps):
    data = record(chain(), 500, gaps)
    data[which][300] = bad
    assert loglik(chain(), *data) == -np.inf


@pytest.mark.parametrize("steps", [0, 5, 500])
def test_no_observations_have_probability_one(steps):
    u, y = record(chain(), steps, gaps=1.0)
    value, gradient = loglik_and_grad(chain(), u, y)
    assert value == 0
    assert not any(part.any() for part in gradient)


def test_any_layout_and_read_only_arrays_work():
    rng = np.random.default_rng(0)
    model = random_model(rng, 3, 2, 2)
    u, y = random_data(rng, model, 200)
    expected = loglik(model, u, y)
    u.flags.writeable = False
    turned = kalman.StateSpace(*map(np.asfortranarray, model))
    assert loglik(turned, u, np.repeat(y, 2, axis=0)[::2]) == expected


def test_a_wrong_shape_is_named():
    model = chain()
    u, y = record(model, 10)
    with pytest.raises(LrfError, match=r"y must have shape \(steps, outputs\).*u has 10 steps"):
        loglik(model, u, y[:-1])
    with pytest.raises(LrfError, match=r"Q must .* \(2, 2\), and A has 3 states"):
        loglik(model._replace(Q=np.eye(2)), u, y)
    with pytest.raises(LrfError, match=r"y must .* \(10,\)"):
        loglik(model, u, y[:, 0])


@pytest.mark.parametrize("gaps", [0.0, 0.05])
def test_a_million_steps_need_little_memory(gaps):
    model = chain(masses=6, order=3, outputs=2)
    u, y = record(model, 1_000_000, gaps)
    loglik(model, u[:100], y[:100])
    tracemalloc.start()
    try:
        value = loglik(model, u, y)
        held, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert np.isfinite(value)
    assert 1e6 < peak < 80e6
    assert held < 1e5
