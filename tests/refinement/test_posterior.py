"""The slope of the posterior, and its importance sampler."""

import numpy as np
import pytest
from scipy import stats

from lrf_pymc import compat
from lrf_pymc.refinement import importance
from lrf_pymc.refinement.optimise import local
from tests.refinement import rigs


@pytest.fixture(scope="module")
def mode():
    return rigs.fitted(rigs.problem(rigs.duffing, sensor="acceleration"), "z + v + z**3")


def test_the_score_is_the_slope_of_the_log_posterior(mode):
    posterior = mode.posterior
    width = 1 / np.sqrt(np.diag(local(posterior, mode.x).curvature))
    x, steps = mode.x + width, np.diag(1e-3 * width)
    above, below = (posterior.loglik(x + s) + posterior.log_prior(x + s) for s in (steps, -steps))
    np.testing.assert_allclose(local(posterior, x).slope * width, (above - below) / 2e-3, atol=0.01)


def test_importance_sampling_agrees_with_metropolis(mode):
    rng, posterior = np.random.default_rng(0), mode.posterior
    ours = importance.sample(mode, 8000, rng, 1, lambda count: None).x
    step = np.linalg.cholesky(np.cov(ours.T)) * 0.7
    x, value, chain = np.tile(mode.x, (16, 1)), np.full(16, -np.inf), []
    for _ in range(6000):
        trial = x + rng.standard_normal(x.shape) @ step.T
        density = posterior.loglik(trial) + posterior.log_prior(trial)
        accept = np.log(rng.random(16)) < density - value
        x, value = np.where(accept[:, None], trial, x), np.where(accept, density, value)
        chain.append(x)
    theirs = np.concatenate(chain[200:])
    assert np.all(np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) < 0.25 * theirs.std(axis=0))
    np.testing.assert_allclose(ours.std(axis=0), theirs.std(axis=0), rtol=0.2)


def test_pareto_smoothing_reweights_towards_the_target():
    x = np.random.default_rng(0).standard_normal(4000)
    weights, k = compat.psis(stats.norm.logpdf(x, 0.5, 0.7) - stats.norm.logpdf(x))
    assert (weights @ x, k < 0.5) == (pytest.approx(0.5, abs=0.05), True)
    assert compat.psis(stats.norm.logpdf(x, 5.0) - stats.norm.logpdf(x))[1] > 0.7
