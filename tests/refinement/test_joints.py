"""The laws of joints and mounts, fitted to motions that are stepped by their textbook rules."""

import math

import numpy as np
import pytest

from tests.refinement import rigs


def with_states(rule, count):
    """Adds a spring and a damper to `rule(h, z, v, dt)`, which updates `h` and gives its force."""
    h = [0.0] * count
    return lambda z, v, u, dt: 100 * z + 0.5 * v + rule(h, z, v, dt)


def maxwells(*branches):
    def rule(h, z, v, dt):
        h[:] = [x + dt * (v - rate * x) for x, (_, rate) in zip(h, branches, strict=True)]
        return sum(k * x for x, (k, _) in zip(h, branches, strict=True))

    return with_states(rule, len(branches))


def dahl(slip):
    def rule(h, z, v, dt):
        h[0] += dt * v * (1 - math.copysign(1, v) * h[0] / slip)
        return 0.6 / slip * h[0]

    return with_states(rule, 1)


def lugre(h, z, v, dt):
    limit = 0.6 + 0.4 * math.exp(-((v / 0.25) ** 2))
    rate = v - 60 * abs(v) / limit * h[0]
    h[0] += dt * rate
    return 60 * h[0] + 0.9 * rate


def jenkins(h, z, v, dt):
    """Four sharp sliders, each with half the stiffness and half the slip of the one before."""
    h[:] = [min(max(x + dt * v, -0.08 / 2**i), 0.08 / 2**i) for i, x in enumerate(h)]
    return sum(32 / 2**i * x for i, x in enumerate(h))


def plain(force):
    return with_states(lambda h, z, v, dt: force(z, v), 0)


def sticking(sliding, breakaway):
    def advance(z, v, u, dt):
        others = 100 * z + 0.5 * v
        limit = sliding + (breakaway - sliding) * math.exp(-((v / 0.05) ** 2))
        return others + min(max(u - others + v / dt, -limit), limit)

    return advance


JOINTS = {
    "pendulum": (
        "v + pendulum",
        lambda: lambda z, v, u, dt: 20 * math.sin(z / 0.2) + v,
        {"pendulum": 100, "pendulum.radius": 0.2},
    ),
    "stop above": (
        "z + v + hertz",
        lambda: plain(lambda z, v: 900 * max(z - 0.05, 0) ** 1.5),
        {"hertz": 900, "hertz.gap": 0.05},
    ),
    "stop below": (
        "z + v + hertz",
        lambda: plain(lambda z, v: -900 * max(-0.05 - z, 0) ** 1.5),
        {"hertz": 900, "hertz.gap": -0.05},
    ),
    "two stops": (
        "z + v + hertz_both",
        lambda: plain(lambda z, v: math.copysign(500 * max(abs(z) - 0.08, 0) ** 1.5, z)),
        {"hertz_both": 500, "hertz_both.gap": 0.08},
    ),
    "power": (
        "z + power_damping",
        lambda: lambda z, v, u, dt: 100 * z + math.copysign(1.2 * abs(v) ** 1.6, v),
        {"power_damping": 1.2, "power_damping.exponent": 1.6},
    ),
    "maxwell": ("z + v + maxwell", lambda: maxwells((40, 8)), {"maxwell": 40, "maxwell.rate": 8}),
    "dahl": ("z + v + dahl", lambda: dahl(0.015), {"dahl": 40, "dahl.slip": 0.015}),
    "lugre": (
        "z + v + lugre",
        lambda: with_states(lugre, 1),
        {"lugre": 60, "lugre.slip": 0.01, "lugre.excess": 2 / 3, "lugre.speed": 0.25},
    ),
    "iwan": (
        "z + v + iwan",
        lambda: with_states(jenkins, 4),
        {"iwan": 60, "iwan.slip": 0.08, "iwan.ratio": 0.5},
    ),
    "sticking": ("z + v + sign(v)", lambda: sticking(2.5, 2.5), {"sign(v)": 2.5, "v": 0.5}),
    "breakaway": (
        "z + v + sign(v) + stribeck",
        lambda: sticking(1.5, 2.2),
        {"sign(v)": 1.5, "stribeck": 0.7, "stribeck.speed": 0.05},
    ),
}


@pytest.mark.parametrize("name", JOINTS)
def test_a_joint_gives_its_parameters(name):
    formula, advance, truth = JOINTS[name]
    found = rigs.values(rigs.fitted(rigs.stepped(advance(), noise=0.005), formula, subdivision=4))
    assert {key: found[key] for key in truth} == pytest.approx(truth, rel=0.05)
    assert found["m"] == pytest.approx(1, rel=0.01)


def test_two_maxwell_branches_find_their_own_rates():
    problem = rigs.stepped(maxwells((30, 2), (40, 15)), noise=0.001)
    found = rigs.values(rigs.fitted(problem, "z + v + maxwell + maxwell2"))
    pairs = sorted((found[f"{name}.rate"], found[name]) for name in ("maxwell", "maxwell2"))
    assert np.ravel(pairs) == pytest.approx([2, 30, 15, 40], rel=0.05)


def test_a_memory_far_faster_than_the_step_still_saturates():
    problem = rigs.stepped(dahl(0.0005), noise=0.005)
    found = rigs.values(rigs.fitted(problem, "z + v + dahl"))
    assert found["dahl"] * found["dahl.slip"] == pytest.approx(0.6, rel=0.05)
