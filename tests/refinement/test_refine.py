"""The climb to a mode, and the step from the search to the whole record."""

from dataclasses import replace

import numpy as np
import pytest

from lrf_pymc.refinement import excerpts, optimise, refine, validation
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
    return replace(problem, estimate=replace(whole, rows=rows, first_states=first, **motion))


def test_a_stalled_climb_has_not_found_the_mode(problem, monkeypatch):
    mode = rigs.fitted(problem, "z + v + z**3")
    assert mode.converged
    stiffness = rigs.force(problem, "z").coefficient
    monkeypatch.setattr(optimise, "_steps", lambda posterior, shape: np.zeros((1, len(mode.x))))
    stalled = maximise(mode.posterior, [mode.point | {stiffness: 101.0}])
    assert np.isfinite(stalled.loglik) and not stalled.converged
    rng = np.random.default_rng(0)
    assert not refine.refine(stalled, 100, rng, 1).checks["mode_found"]


@pytest.mark.parametrize("rows", [slice(0, 1000), slice(0, 600)])
def test_the_first_state_that_the_search_found_is_kept(problem, rows, monkeypatch):
    whole = windowed(problem, rows)
    mode = rigs.fitted(excerpts.searched(whole), "z + v + z**3")
    monkeypatch.setattr(excerpts, "settled", lambda posterior, start, _: (posterior, start))
    posterior, start = excerpts.extended(mode, whole)
    assert start == mode.point and len(posterior.problem.data.records[0]) == 1000
    assert [start[key] for key in posterior.form.initial] == pytest.approx([0.05, 0], abs=0.01)


def test_a_search_that_entered_late_finds_the_first_state_of_the_record(problem):
    whole = windowed(problem, slice(300, 900))
    mode = rigs.fitted(excerpts.searched(whole), "z + v + z**3")
    assert mode.posterior.problem.data.records[0].start == 6.0
    final = excerpts.extended(mode, whole)
    assert [final.point[key] for key in final.form.initial] == pytest.approx([0.05, 0], abs=0.01)


@pytest.mark.parametrize(
    ("stiffness", "cycles", "law", "fixed"),
    [(3, 2, None, True), (50, 2, None, False), (3, 0, None, False), (3, 2, "z+v+bilinear", False)],
)
def test_only_a_chosen_minor_term_far_ahead_has_its_shape_fixed(stiffness, cycles, law, fixed):
    problem = rigs.problem(
        lambda z, v: 100 * z + v + stiffness * np.maximum(z - 0.03, 0), noise=0.003
    )
    mode = rigs.fitted(problem, "z + v + bilinear")
    if cycles:
        form = validation.at_length(mode.form, cycles, set())
        mode = maximise(Posterior(problem, form), [mode.point])
    final = refine.with_minor_shapes_fixed(mode, rigs.space(problem, law))
    assert final.point == pytest.approx(mode.point)
    knee = refine.refine(final, 100, np.random.default_rng(0), 1).shapes["bilinear.knee"]
    assert (knee["sd"] < 1e-12) == fixed and knee["mean"] == pytest.approx(0.03, rel=0.1)
