"""Oscillators with joints and mounts, stepped by their textbook rules and by nothing of lrf's.

A rule is a function `(h, z, v, u, dt)` that updates the list of states `h`, and returns the
restoring force on a unit mass over the next step.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import signal

from benchmarks import systems

#: Leapfrog steps in a sample.
STEPS = 16 * systems.FINE


def beside(rule):
    """A spring and a damper, and beside them `rule(h, z, v, dt)`."""
    return lambda h, z, v, u, dt: 100 * z + 0.5 * v + rule(h, z, v, dt)


def plain(force):
    return beside(lambda h, z, v, dt: force(z, v))


def maxwells(*branches):
    """Each branch is a stiffness and a rate."""

    def rule(h, z, v, dt):
        force = 0.0
        for i, (stiffness, rate) in enumerate(branches):
            h[i] += dt * (v - rate * h[i])
            force += stiffness * h[i]
        return force

    return beside(rule)


def dahl(slip):
    def rule(h, z, v, dt):
        h[0] += dt * v * (1 - math.copysign(1, v) * h[0] / slip)
        return 0.6 / slip * h[0]

    return beside(rule)


def lugre(h, z, v, dt):
    limit = 0.6 + 0.4 * math.exp(-((v / 0.25) ** 2))
    rate = v - 60 * abs(v) / limit * h[0]
    h[0] += dt * rate
    return 60 * h[0] + 0.9 * rate


def jenkins(h, z, v, dt):
    """Four sharp sliders, each with half the stiffness and half the slip of the one before."""
    force = 0.0
    for i in range(4):
        h[i] = min(max(h[i] + dt * v, -0.08 / 2**i), 0.08 / 2**i)
        force += 32 / 2**i * h[i]
    return force


def sticking(sliding, breakaway, speed=0.05):
    def rule(h, z, v, u, dt):
        others = 100 * z + 0.5 * v
        limit = sliding + (breakaway - sliding) * math.exp(-((v / speed) ** 2))
        return others + min(max(u - others + v / dt, -limit), limit)

    return rule


class Joint(NamedTuple):
    formula: str
    rule: Callable
    truth: dict


JOINTS = {
    "pendulum": Joint(
        "v + pendulum",
        lambda h, z, v, u, dt: 20 * math.sin(z / 0.2) + v,
        {"pendulum": 100, "pendulum.radius": 0.2},
    ),
    "stop above": Joint(
        "z + v + hertz",
        plain(lambda z, v: 900 * max(z - 0.05, 0) ** 1.5),
        {"hertz": 900, "hertz.gap": 0.05},
    ),
    "stop below": Joint(
        "z + v + hertz",
        plain(lambda z, v: -900 * max(-0.05 - z, 0) ** 1.5),
        {"hertz": 900, "hertz.gap": -0.05},
    ),
    "two stops": Joint(
        "z + v + hertz_both",
        plain(lambda z, v: math.copysign(500 * max(abs(z) - 0.08, 0) ** 1.5, z)),
        {"hertz_both": 500, "hertz_both.gap": 0.08},
    ),
    "power-law damping": Joint(
        "z + power_damping",
        lambda h, z, v, u, dt: 100 * z + math.copysign(1.5 * abs(v) ** 0.4, v),
        {"power_damping": 1.5, "power_damping.exponent": 0.4},
    ),
    "Maxwell": Joint("z + v + maxwell", maxwells((40, 8)), {"maxwell": 40, "maxwell.rate": 8}),
    "two Maxwell": Joint("z + v + maxwell + maxwell2", maxwells((40, 2), (60, 18)), {}),
    "Dahl": Joint("z + v + dahl", dahl(0.015), {"dahl": 40, "dahl.slip": 0.015}),
    "LuGre": Joint(
        "z + v + lugre",
        beside(lugre),
        {"lugre": 60, "lugre.slip": 0.01, "lugre.excess": 2 / 3, "lugre.speed": 0.25},
    ),
    "Iwan": Joint(
        "z + v + iwan", beside(jenkins), {"iwan": 60, "iwan.slip": 0.08, "iwan.ratio": 0.5}
    ),
    "sticking": Joint("z + v + sign(v)", sticking(2.5, 2.5), {"sign(v)": 2.5, "v": 0.5}),
    "breakaway": Joint(
        "z + v + sign(v) + stribeck",
        sticking(1.5, 2.2),
        {"sign(v)": 1.5, "stribeck": 0.7, "stribeck.speed": 0.05},
    ),
}

#: No sum of a few terms in our library is any of these.
FOREIGN = {
    "saturating spring": lambda h, z, v, u, dt: 30 * z + 7 * math.tanh(z / 0.1) + v,
    "exponential spring": lambda h, z, v, u, dt: 15 * math.expm1(z / 0.15) + v,
    "preloaded spring": plain(lambda z, v: math.copysign(1.5, z) + 0.5 * v),
    "friction that grows with stretch": plain(lambda z, v: 12 * abs(z) * math.tanh(v / 1e-3)),
    "Hunt-Crossley impact": plain(lambda z, v: 900 * max(z - 0.05, 0) ** 1.5 * (1 + 0.3 * v)),
    "fractional damping": maxwells(*((4 * 2 ** (i / 2), 0.5 * 2**i) for i in range(8))),
}


def respond(rule, force, fs):
    """From rest, under a `force` on the grid of `systems.multisine`."""
    fine = signal.resample(force, len(force) * STEPS // systems.FINE)
    h, z, v, dt, kept = [0.0] * 8, 0.0, 0.0, 1 / (fs * STEPS), []
    for index, u in enumerate(fine.tolist()):
        acceleration = u - rule(h, z, v, u, dt)
        if index % STEPS == 0:
            kept.append((z, v + 0.5 * dt * acceleration, acceleration))
        v += dt * acceleration
        z += dt * v
    return systems.Truth(fine[::STEPS], *np.transpose(kept)[..., None], fs, force)


def oscillator(rule, rng, n=3000, fs=50.0):
    return respond(rule, systems.multisine(rng, n, fs, 3.0, (0.2, 4.0)), fs)


def on_a_wall(rng, n=3000, fs=50.0):
    """The absolute motion of a mass whose spring and damper stand on a shaken base, and which rubs
    on a wall with a force of 1.5. In place of the force it has the base's displacement."""
    base = systems.multisine(rng, n, fs, 0.03, (0.2, 4.0))
    force = 100 * base + 0.5 * np.gradient(base) * fs * systems.FINE
    moved = respond(sticking(1.5, 1.5), force, fs)
    motion = moved.displacement, moved.velocity, moved.acceleration
    return systems.Truth(base[:: systems.FINE], *motion, fs, base)
