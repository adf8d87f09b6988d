"""The laws of joints and mounts, fitted to motions that are stepped by their textbook rules."""

import numpy as np
import pytest

from benchmarks import joints
from benchmarks.joints import JOINTS
from lrf_pymc.refinement.moves import Neighbourhood
from lrf_pymc.refinement.optimise import maximise
from lrf_pymc.refinement.posterior import Posterior
from lrf_pymc.refinement.selection import select
from tests.refinement import rigs


@pytest.mark.parametrize("name", [name for name, joint in JOINTS.items() if joint.truth])
def test_a_joint_gives_its_parameters(name):
    formula, rule, truth = JOINTS[name]
    found = rigs.values(rigs.fitted(rigs.stepped(rule, noise=0.005), formula, subdivision=4))
    assert {key: found[key] for key in truth} == pytest.approx(truth, rel=0.05)
    assert found["m"] == pytest.approx(1, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["stop below", "power-law damping", "two Maxwell", "LuGre"])
def test_the_search_finds_a_joint(name):
    best = select(rigs.space(rigs.stepped(JOINTS[name].rule, noise=0.005)), 1).best
    assert rigs.terms(best) == set(JOINTS[name].formula.split(" + "))


def test_a_damper_may_rise_faster_than_its_velocity():
    problem = rigs.stepped(lambda h, z, v, u, dt: 100 * z + 1.5 * v * abs(v) ** 0.6, noise=0.005)
    found = rigs.values(rigs.fitted(problem, "z + power_damping"))
    pair = found["power_damping"], found["power_damping.exponent"]
    assert pair == pytest.approx((1.5, 1.6), rel=0.05)


def test_two_maxwell_branches_find_their_own_rates():
    problem = rigs.stepped(joints.maxwells((30, 2), (40, 15)), noise=0.001)
    found = rigs.values(rigs.fitted(problem, "z + v + maxwell + maxwell2"))
    pairs = sorted((found[f"{name}.rate"], found[name]) for name in ("maxwell", "maxwell2"))
    assert np.ravel(pairs) == pytest.approx([2, 30, 15, 40], rel=0.05)


def test_a_memory_far_faster_than_the_step_still_saturates():
    problem = rigs.stepped(joints.dahl(0.0005), noise=0.005)
    found = rigs.values(rigs.fitted(problem, "z + v + dahl"))
    assert found["dahl"] * found["dahl.slip"] == pytest.approx(0.6, rel=0.05)


@pytest.mark.parametrize("stiffness", [2.0, -2.0])
def test_a_branch_is_forecast_at_each_rate_unless_it_would_be_negative(stiffness):
    problem = rigs.stepped(joints.maxwells((stiffness, 10)), noise=0.02)
    mode = rigs.fitted(problem, "z + v")
    around = Neighbourhood(mode, [rigs.force(problem, "maxwell")])
    moves = around.moves()
    assert len(moves) == 5 * (stiffness > 0)
    for gain, drop, add in moves:
        posterior = Posterior(problem, around.target(drop, add), held=add[0].rest)
        actual = maximise(posterior, around.starts(drop, add), 1e-3).loglik - mode.loglik
        assert gain == pytest.approx(actual, rel=0.3)


def test_a_second_branch_needs_a_first():
    problem = rigs.stepped(joints.maxwells((30, 2)), rows=200)
    space = rigs.space(problem)
    first, second = (rigs.force(problem, name) for name in ("maxwell", "maxwell2"))
    verdicts = [space.allows(space.base.changed(x)) for x in ([first], [second], [first, second])]
    assert verdicts == [True, False, True]


def test_a_breakaway_is_no_narrower_than_the_steps_can_follow():
    problem = rigs.stepped(joints.JOINTS["breakaway"].rule, rows=300)
    form, [start] = rigs.candidate(problem, "z + v + sign(v) + stribeck")
    posterior, key = Posterior(problem, form), form.forces()[-1].shapes["speed"]
    ramp = posterior.steps(0).clock.ramps(0)[1]
    x = np.array([posterior.coordinates(start | {key: share * ramp}) for share in (0.1, 0.9, 2)])
    tenth, nearly, wider = posterior.loglik(x)
    assert tenth == nearly != wider
