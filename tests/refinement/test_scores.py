"""Importance sampling of a structure, whose idle joints only bound their residual forces."""

import numpy as np
import pytest
from scipy import stats

from lrf_pymc.refinement import importance, nuts
from lrf_pymc.refinement.scores import Scores
from tests.refinement import rigs

SCORES = Scores(np.array([-5.0, 3.0]), np.array([True, False]))


def test_unit_normal_scores_are_half_normal_sizes():
    e = np.column_stack([np.linspace(-5, 5, 21)] * 2)
    x, jacobian = SCORES.coordinates(e)
    np.testing.assert_allclose(np.exp(x[:, 0] + 5), stats.halfnorm.ppf(stats.norm.cdf(e[:, 0])))
    np.testing.assert_array_equal(x[:, 1], e[:, 1])
    slope = (SCORES.coordinates(e + 1e-4)[0] - SCORES.coordinates(e - 1e-4)[0])[:, 0] / 2e-4
    assert np.ptp(jacobian - np.log(slope)) < 1e-4


def test_a_size_that_is_well_known_keeps_the_laplace_approximation():
    covariance = np.array([[1e-4, 6e-3], [6e-3, 1.0]])
    e = np.random.default_rng(0).multivariate_normal(*SCORES.normal(covariance), 20_000)
    x = SCORES.coordinates(e)[0]
    np.testing.assert_allclose((x.mean(axis=0) - SCORES.mode) / x.std(axis=0), 0, atol=0.05)
    np.testing.assert_allclose(np.cov(x.T), covariance, rtol=0.05)


@pytest.mark.slow
def test_the_draws_agree_with_nuts():
    mode, rng = rigs.fitted(rigs.chain(2, 500), "z + v"), np.random.default_rng(0)
    ours, theirs = (
        way.sample(mode, 3000, rng, None, lambda n: None).x for way in (importance, nuts)
    )
    quartiles = (np.quantile(x, [0.25, 0.5, 0.75], axis=0) for x in (ours, theirs))
    np.testing.assert_allclose(np.subtract(*quartiles) / theirs.std(axis=0), 0, atol=0.2)


@pytest.mark.slow
def test_nine_idle_joints_leave_the_weights_sound():
    mode, rng, drawn = rigs.fitted(rigs.chain(9, 1000), "z + v"), np.random.default_rng(0), []
    found = importance.sample(mode, 1000, rng, None, drawn.append)
    assert found.pareto_k < importance.RELIABLE and found.ess > 400 and drawn[-1] < 4000
