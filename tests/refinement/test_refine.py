"""The climb to a mode, and the step from the search to the whole record."""

from dataclasses import replace

import numpy as np
import pytest

from lrf_pymc.refinement import optimise, refine
from lrf_pymc.refinement.optimise import maximise
from lrf_pymc.refinement.posterior import Posterior
from tests.refinement import rigs


@pytest.fixture(scope="module")
def problem():
    return rigs.problem(rigs.duffing)


def windowed(problem, rows):
    """As if stage 1 had misjudged the first state, and the search saw only these rows."""
    whole = problem.estimate
    motion = {name: getattr(whole, name)[rows] for name in ("z", "v", "force")}
    first = [np.array([0.04, 0.1])]
    return problem._replace(estimate=replace(whole, rows=rows, first_states=first, **motion))


def test_a_stalled_climb_has_not_found_the_mode(problem, monkeypatch):
    mode = rigs.fitted(problem, "z + v + z**3")
    assert mode.converged
    stiffness = rigs.force(problem, "z").coefficient
    monkeypatch.setattr(optimise, "_steps", lambda posterior, shape: np.zeros((1, len(mode.x))))
    stalled = maximise(mode.posterior, [mode.point | {stiffness: 101.0}])
    assert np.isfinite(stalled.loglik) and not stalled.converged
    rng = np.random.default_rng(0)
    assert not refine.refine(mode.posterior, stalled.point, 100, rng, 1).checks["mode_found"]


@pytest.mark.parametrize("rows", [slice(0, 1000), slice(0, 600)])
def test_the_first_state_that_the_search_found_is_kept(problem, rows):
    whole = windowed(problem, rows)
    mode = rigs.fitted(refine.excerpt(whole), "z + v + z**3")
    posterior, start = refine.extend(mode, whole)
    assert start == mode.point and len(posterior.problem.data.records[0]) == 1000
    assert [start[key] for key in posterior.form.initial] == pytest.approx([0.05, 0], abs=0.01)


def test_a_search_that_entered_late_hands_over_stage_ones_first_state(problem):
    whole = windowed(problem, slice(300, 900))
    mode = rigs.fitted(refine.excerpt(whole), "z + v + z**3")
    assert mode.posterior.problem.data.records[0].start == 6.0
    posterior, start = refine.extend(mode, whole)
    first = posterior.form.initial
    assert [start[key] for key in first] == pytest.approx([0.04, 0.1], abs=1e-3)
    final = maximise(Posterior(whole, posterior.form), [start]).point
    assert [final[key] for key in first] == pytest.approx([0.05, 0], abs=0.01)
