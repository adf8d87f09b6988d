"""The parts of `python -m benchmarks.paper` that need no fit of their own."""

from functools import partial

import numpy as np
import pytest

import lrf_pymc as lrf
from benchmarks.paper import duffing, figures, metropolis, writing
from lrf_pymc.workflow.study import Study


def test_the_walk_samples_its_target():
    covariance = np.array([[1.0, 0.8], [0.8, 4.0]])
    precision, rng = np.linalg.inv(covariance), np.random.default_rng(0)
    chain, rate = metropolis.walk(
        lambda x: -0.5 * x @ precision @ x, np.zeros(2), np.eye(2), 30_000, rng
    )
    assert np.cov(chain.T) == pytest.approx(covariance, rel=0.15)
    assert rate == pytest.approx(np.diff(chain[:, 0]).astype(bool).mean(), abs=1e-3)


def test_a_fit_is_scored_against_its_truth_and_written_up(fitted, truth, tmp_path):
    case = duffing.Case(truth, lrf.duffing(seed=1, n=500), fitted)
    assert case.scores["Displacement"] < 0.35 and case.coverage("z") > 99
    assert case.scores["Refined law"] < case.scores["Linear model"] / 10
    page = writing.Page(tmp_path, "duffing", quick=True)
    page.figure("latent", "A caption.", partial(figures.latent_spectrum, fitted, truth))
    assert not list(tmp_path.iterdir())
    assert "](figures/duffing-latent.png)" in page.save().read_text(encoding="utf-8")
    assert 1000 < (tmp_path / "figures" / "duffing-latent.png").stat().st_size < 50_000


def test_the_silverbox_study_lists_the_five_sets_of_appendix_b():
    sets = Study.load("silverbox").sensitivity
    assert [each.priors["k"].mean for each in sets] == [0.993, 1.117, 0.160, 4.407, 9.032]
