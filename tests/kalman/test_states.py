"""Innovations, smoothed moments and sampled trajectories."""

import numpy as np
import pytest

from benchmarks.speed_models import SILVERBOX, chain, record
from lrf_pymc import kalman
from lrf_pymc.errors import LrfError
from lrf_pymc.kalman import arrays
from tests.kalman.references import (
    covariance,
    dense,
    dense_prior,
    precise_smooth,
    random_data,
    random_model,
)


@pytest.fixture(params=["full", "gaps", "singular", "chunks", "settled"])
def case(request, monkeypatch):
    rng = np.random.default_rng(1)
    model = random_model(rng, 3, 2, 2, radius=0.3 if request.param == "settled" else 0.9)
    if request.param == "singular":
        model = model._replace(
            Q=covariance(rng, 3, 1), R=covariance(rng, 2, 1), P0=np.diag([0.0, 1.0, 0.0])
        )
    if request.param == "chunks":
        monkeypatch.setattr(arrays, "chunk_length", lambda n, p: 5)
    if request.param == "settled":
        u, y = random_data(rng, model, 60)
        y[40:43, 0] = np.nan
        return model, u, y
    return model, *random_data(rng, model, 12, 0.0 if request.param == "full" else 0.25)


def assert_moments(samples, mean, covariance):
    """Every mean and covariance is within five standard errors."""
    count, variance = len(samples), np.diag(covariance).clip(0)
    assert np.all(np.abs(samples.mean(axis=0) - mean) <= 5 * np.sqrt(variance / count) + 1e-8)
    error = np.sqrt((np.outer(variance, variance) + covariance**2) / count)
    assert np.all(np.abs(np.cov(samples.T) - covariance) <= 5 * error + 1e-8)


def test_innovations_are_the_dense_whitened_errors(case):
    model, u, y = case
    errors, pointwise = kalman.innovations(*case)
    value, _, _, whitened = dense(*case)
    np.testing.assert_array_equal(np.isnan(errors), np.isnan(y))
    np.testing.assert_allclose(errors[~np.isnan(y)], whitened, atol=1e-8)
    assert pointwise.sum() == pytest.approx(value, rel=1e-9)
    assert pointwise[:7].sum() == pytest.approx(dense(model, u[:7], y[:7])[0], rel=1e-9)


def test_smoothed_moments_match_the_dense_answer(case):
    _, mean, joint, _ = dense(*case)
    steps = len(case[1])
    mean, blocks = mean.reshape(steps, 3), np.einsum("titj->tij", joint.reshape(steps, 3, steps, 3))
    actual_mean, actual = kalman.smooth(*case)
    np.testing.assert_allclose(actual_mean, mean, atol=1e-8)
    np.testing.assert_allclose(actual, blocks, atol=1e-8)

    weights = np.array([[1.0, -2.0, 0.5], [0.0, 3.0, 1.0]])
    actual_mean, sd = kalman.smooth(*case, combinations=weights)
    np.testing.assert_allclose(actual_mean, mean @ weights.T, atol=1e-8)
    np.testing.assert_allclose(
        sd**2, np.einsum("ki,tij,kj->tk", weights, blocks, weights), atol=1e-8
    )


def test_draws_have_the_dense_covariance_across_time(case):
    draws = kalman.sample_states(*case, np.random.default_rng(0), draws=30_000)
    assert draws.shape == (30_000, len(case[1]), 3)
    assert_moments(draws.reshape(len(draws), -1), *dense(*case)[1:3])


@pytest.mark.parametrize(
    "model",
    [
        chain(order=2, R=1e-12, initial_sd=100.0),
        chain(order=3, sensor="displacement", R=1e-16),
        chain(sensor="displacement", R=1e-15, ell=0.4, **SILVERBOX),
    ],
)
def test_smoothing_keeps_its_digits_with_tiny_noise(model):
    u, y = record(model, 80, gaps=0.1, force_sd=0.05)
    mean, variance = precise_smooth(model, u, y)
    actual_mean, sd = kalman.smooth(model, u, y, np.eye(len(model.A)))
    np.testing.assert_allclose(sd, np.sqrt(variance), rtol=1e-6)
    np.testing.assert_allclose((actual_mean - mean) / sd, 0, atol=1e-5)
    draws = kalman.sample_states(model, u, y, np.random.default_rng(0), draws=4000)
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.06)


def test_draws_pass_through_noiseless_data():
    model = chain(R=0.0)
    u, y = record(model, 30_000)
    (x,) = kalman.sample_states(model, u, y, np.random.default_rng(0))
    np.testing.assert_allclose(x @ model.C.T + u @ model.D.T, y, atol=1e-10)


def test_a_seed_repeats_a_draw(case):
    first, again, other = (kalman.sample_states(*case, np.random.default_rng(s)) for s in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_simulation_follows_the_prior():
    rng = np.random.default_rng(0)
    model = random_model(rng, 2, 1, 2)._replace(Q=covariance(rng, 2, 1))
    u = rng.standard_normal((4, 1))
    x, y = map(np.array, zip(*(kalman.simulate(model, u, rng) for _ in range(5000)), strict=True))
    assert_moments(x.reshape(len(x), -1), *dense_prior(model, u))
    assert_moments((y - x @ model.C.T - u @ model.D.T).reshape(-1, 2), 0, model.R)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"R": -np.eye(1)}, "no density"),
        ({"P0": -np.eye(3)}, "P0 must be"),
        ({"m0": np.full(3, np.nan)}, "must be finite"),
    ],
)
def test_an_impossible_model_is_loud_outside_the_likelihood(change, message):
    with pytest.raises(LrfError, match=message):
        kalman.smooth(chain()._replace(**change), *record(chain(), 10))


def test_combinations_must_fit_the_state():
    with pytest.raises(LrfError, match=r"\(k, 3\)"):
        kalman.smooth(chain(), *record(chain(), 10), combinations=np.eye(2))
