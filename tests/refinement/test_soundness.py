"""Laws that fit, and that a search must not offer."""

import numpy as np
import pytest

from lrf_pymc.refinement import soundness
from lrf_pymc.refinement.optimise import Mode
from lrf_pymc.refinement.posterior import Posterior
from lrf_pymc.refinement.selection import Search, select
from tests.refinement import rigs


@pytest.fixture(scope="module")
def damped():
    return rigs.problem(lambda z, v: 100 * z + v)


def at(problem, law, values):
    form, [start] = rigs.candidate(problem, law)
    start |= {key: values[key.short] for key in form.parameters() if key.short in values}
    posterior = Posterior(problem, form)
    return Mode(posterior, posterior.coordinates(start), 0.0)


@pytest.mark.parametrize("share", [0.9, 1.1])
def test_a_cubic_damper_runs_away_once_it_outweighs_the_linear_one(damped, share):
    # Over a cycle, the mean of v**4 is three quarters of its peak squared times that of v**2.
    peak = np.ptp(damped.estimate.v) / 2
    mode = at(damped, "z + v + v**3", {"v": 1.0, "v**3": -share / (0.75 * peak**2)})
    assert soundness.runs_away(mode) == (share > 1)


def test_a_gain_at_small_amplitudes_alone_is_bounded(damped):
    assert not soundness.runs_away(at(damped, "z + v + v**3", {"v": -0.1, "v**3": 1.0}))


@pytest.mark.parametrize("gamma", [-3.0, 3.0])
def test_a_loop_that_runs_backwards_feeds_the_motion(damped, gamma):
    mode = at(damped, "z + bouc_wen", {"bouc_wen": np.sign(gamma), "bouc_wen.gamma": 3.0})
    assert soundness.runs_away(mode) == (gamma < 0)


def test_a_search_refuses_such_a_law_unless_the_user_states_it(damped):
    wild = at(damped, "z + v + v**3", {"v": 1.0, "v**3": -10.0})._replace(loglik=1e6)
    for law, kept in ((None, False), ("z + v + v**3", True)):
        search = Search(rigs.space(damped, law), 1)
        search.fit([rigs.candidate(damped, "z + v")])
        search.enter([wild])
        assert (search.best is wild) == kept


def test_a_record_that_excites_itself_keeps_its_negative_damping():
    problem = rigs.problem(lambda z, v: 100 * z - 0.2 * v, rows=600)
    assert soundness.self_excited(problem)
    assert rigs.values(select(rigs.space(problem), 1).best)["v"] == pytest.approx(-0.2, rel=0.05)


@pytest.mark.parametrize("offset", [0.1, 10.0])
def test_an_origin_far_outside_the_record_strays(damped, offset):
    assert soundness.strays(at(damped, "z + v", {"sensor_offset": offset})) == (offset > 1)


@pytest.mark.parametrize(("coulomb", "stribeck"), [(0.1, 0), (-0.1, 0), (-0.1, 0.2), (0.1, -0.2)])
def test_friction_must_resist_the_smallest_motion(damped, coulomb, stribeck):
    mode = at(damped, "z + v + sign(v) + stribeck", {"sign(v)": coulomb, "stribeck": stribeck})
    assert soundness.never_rests(mode) == (coulomb + stribeck < 0)


@pytest.mark.parametrize("share", [0.02, 0.5])
def test_a_memory_must_forget_within_the_record(damped, share):
    """Dahl's forgets by a factor of e as the joint travels its slip."""
    travel = np.abs(np.diff(damped.estimate.z[:, 0])).sum()
    mode = at(damped, "z + v + dahl", {"dahl": 1.0, "dahl.slip": share * travel})
    assert soundness.never_forgets(mode) == (share > 0.1)
