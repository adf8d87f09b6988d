"""A shaken base: its own motion, and terms that act on the absolute one."""

import numpy as np
import pytest
from scipy import integrate

import lrf_pymc as lrf
from benchmarks import common, joints
from lrf_pymc.dynamics import Force, Form, ground, hold
from lrf_pymc.dynamics.layout import place
from lrf_pymc.dynamics.terms import plain

TIME = np.arange(4000.0)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("omega", [0.01, 0.3, 2.7])
def test_a_derivative_holds_however_finely_the_base_is_sampled(order, omega):
    found = hold.derivative(np.sin(omega * TIME)[:, None], 1.0, order)[:, 0] / omega**order
    assert found[50:-50] == pytest.approx(
        np.sin(omega * TIME + order * np.pi / 2)[50:-50], abs=1e-4
    )


@pytest.mark.parametrize(("noise", "error"), [(0.0, 0.002), (0.02, 0.04)])
def test_an_accelerometer_with_an_offset_gives_the_velocity(noise, error):
    rng = np.random.default_rng(0)
    omega, phase = rng.uniform(0.15, 0.6, 20), rng.uniform(0, 7, 20)
    angles = np.outer(TIME, omega) + phase
    velocity, acceleration = np.sin(angles).sum(axis=1), np.cos(angles) @ omega
    read = acceleration + 0.3 + noise * acceleration.std() * rng.standard_normal(len(TIME))
    assert np.std(ground.integral(read, 1.0) - velocity) < error * velocity.std()


def test_an_absolute_term_needs_a_base_that_moves():
    with pytest.raises(lrf.LrfError, match="the base does not move"):
        lrf.identify(lrf.duffing(n=200).record, law="z + v + sign(v_abs)")


def test_a_shape_may_still_be_called_v_abs():
    term = lrf.Term("mine", "tanh(v/v_abs)", {"v_abs": lrf.Shape("v")})
    assert not term.absolute and term.powers == (0, 0)


@pytest.mark.slow
def test_friction_on_a_wall_is_found_stored_simulated_and_exported(tmp_path):
    rng = np.random.default_rng(0)
    record = joints.on_a_wall(rng, 1000).record("displacement", 0.02, rng)
    fit = common.fit(record, mass=1.0, base="displacement", response="absolute", **common.SHORT)
    result = lrf.load(fit.save(tmp_path / "run"))
    found = {name: value["mean"] for name, value in result.law.parameters.items()}
    assert found == pytest.approx({"m": 1, "z": 100, "v": 0.5, "sign(v_abs)": 1.5}, rel=0.05)
    assert "sign(v_abs)" in lrf.report.render(result)

    new = joints.on_a_wall(rng, 500)
    (base, truth), rate = (new.u, new.displacement[:, 0]), np.gradient(new.force) * 800
    assert common.simulate(result, base, settle=truth[:10]).nmse(truth) < 0.1
    push, grid = np.gradient(rate) * 800, np.arange(len(rate)) / 800
    exported = result.law.function(lambda t: np.interp(t, grid, push))
    start = [-base[0], -rate[0], base[0], rate[0]]
    x = integrate.odeint(exported, start, np.arange(100) / 50, tfirst=True, hmax=0.005)
    assert x[:, 0] + base[:100] == pytest.approx(truth[:100], abs=0.05 * truth.std())


@pytest.mark.parametrize(("force", "sprung"), [("z_abs", True), ("v_abs", False)])
def test_a_spring_to_the_wall_is_a_spring(force, sprung):
    layout = place(1, ((0, 1),), 1, ("displacement",), forced=[0])
    assert Form(layout, (Force(layout, 0, plain(force)),), "linear").sprung == sprung
