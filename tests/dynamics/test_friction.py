"""Dry friction against its closed forms."""

from pathlib import Path

import numpy as np
import pytest

import lrf_pymc as lrf
from lrf_pymc.dynamics import NOISE, Clock, Force, Form
from lrf_pymc.dynamics.hold import pieces
from lrf_pymc.dynamics.layout import place
from lrf_pymc.dynamics.library import LIBRARY
from lrf_pymc.symbolic import extended, tape

TERMS = {term.name: term for term in LIBRARY}
DT, SUBSTEPS = 0.01, 8


def simulated(masses, laws, u, values, sticks=True):
    """The displacements of a chain whose last mass is driven. `laws` has each joint's terms."""
    count = len(masses)
    layout = place(count, [(i, i + 1) for i in range(count)], 1, ["displacement"] * count, [count])
    forces = {
        Force(layout, e, TERMS[name]): x for e, law in enumerate(laws) for name, x in law.items()
    }
    form = Form(layout, tuple(forces), "linear")
    point = {key: values.get(key.short, float(key.kind == NOISE)) for key in form.parameters()}
    point |= {force.coefficient: x for force, x in forces.items()}
    point |= dict(zip(form.body.parameters, masses, strict=True))
    system = form.equations(Clock(DT, DT / SUBSTEPS, 10.0, ((0.3, 3.0),) * count, sticks=sticks))
    y = np.full((len(u), count), np.nan)
    signals = extended.Signals(pieces(u[:, None], "linear"), y, DT, SUBSTEPS, 0)
    row = np.array([[point[key] for key in system.parameters]])
    return next(extended.run(tape.assemble(system), signals, row)).mean[..., 0]


def test_a_decay_loses_the_same_each_half_cycle_and_stops_off_centre():
    z = simulated([1.0], [{"z": 100, "sign(v)": 1.0}], np.zeros(2000), {"initial[z]": 0.087})[:, 0]
    phase = np.minimum(10 * DT * np.arange(len(z)), 4 * np.pi)
    half = np.minimum(phase // np.pi, 3)
    exact = 0.01 * (-1) ** half + (0.077 - 0.02 * half) * np.cos(phase)
    assert z == pytest.approx(exact, abs=3e-5)
    assert np.ptp(z[150:]) < 1e-9


@pytest.mark.parametrize("extra", [0.0, 1.5])
def test_a_mass_holds_until_the_breakaway_force(extra):
    u = np.linspace(0, 5, 2000)
    law = {"z": 100, "v": 5, "sign(v)": 2.0, "stribeck": extra}
    z = simulated([2.0], [law], u, {"stribeck.speed": 0.005})[:, 0]
    assert u[np.argmax(np.abs(z) > 1e-12)] == pytest.approx(2 + extra, abs=0.01)
    assert z[-1] > 0.015


def test_a_negative_friction_does_not_blow_up_the_filter_at_rest():
    layout = place(1, [(0, 1)], 1, ["displacement"], [1])
    form = Form(layout, tuple(Force(layout, 0, TERMS[x]) for x in ("z", "sign(v)")), "linear")
    system = form.equations(Clock(DT, DT / SUBSTEPS, 10.0, ((0.3, 3.0),)), [1.0, 0.0])
    point = {"m": 1.0, "z": 100.0, "sign(v)": -0.01, "R": 1e-9}
    row = np.array([[point.get(key.short, 0.0) for key in system.parameters]])
    signals = extended.Signals(
        pieces(np.zeros((8, 1)), "linear"), np.full((8, 1), np.nan), DT, 8, 1
    )
    variance = next(extended.run(tape.assemble(system), signals, row)).variance
    assert variance[0] == pytest.approx(1) and variance.max() < 1.5


def test_a_stuck_joint_makes_two_masses_one():
    u = np.sin(7 * DT * np.arange(1000))
    two = simulated([1.0, 0.5], [{"z": 100, "v": 1}, {"z": 50, "sign(v)": 4.0}], u, {})
    one = simulated([1.5], [{"z": 100, "v": 1}], u, {})
    assert two == pytest.approx(np.hstack([one, one]), abs=1e-10)


def test_the_friction_of_format_1_still_creeps():
    clock = lrf.load(Path(__file__).parents[1] / "fixtures" / "format1-chain").law.clock
    z = simulated([1.0], [{"sign(v)": 1.0}], np.full(500, 0.6875), {}, clock.sticks)[:, 0]
    # The old ramp, 1.5 s - 0.5 s**3, is 0.6875 at half its width.
    assert (z[-1] - z[-2]) / DT == pytest.approx(0.5 * 0.6 * 3.0 * DT / SUBSTEPS)
