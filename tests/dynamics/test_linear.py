"""Kernels, holds and the linear model, against closed forms and SciPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg

import lrf_pymc as lrf
from lrf_pymc.dynamics import Form, hold
from lrf_pymc.dynamics.disturbances import Disturbance
from lrf_pymc.dynamics.instruments.offset import INPUT_OFFSET, OFFSET
from lrf_pymc.dynamics.instruments.sensor import NOISE
from lrf_pymc.dynamics.layout import chain_elements, confounded, place
from lrf_pymc.dynamics.linear import LinearModel, design
from lrf_pymc.latent.form import offsets
from lrf_pymc.symbolic.expression import ZERO, derivative

SENSORS = ("displacement", "velocity", "acceleration")
MATERN = {
    lrf.Matern12: lambda r: np.exp(-r),
    lrf.Matern32: lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    lrf.Matern52: lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
}


def covariance(kernel, lag):
    force, states = kernel.realise("f")
    names = [state.name for state in states]
    *F, H = ([derivative(x, n).value for n in names] for x in [*(s.rate for s in states), force])
    F, H, W = np.array(F), np.array([H]), np.diag([state.diffusion.value for state in states])
    P = np.diag([state.variance.value for state in states])
    P += [[state.covariances.get(name, ZERO).value for name in names] for state in states]
    np.testing.assert_allclose(linalg.solve_continuous_lyapunov(F, -W), P, atol=1e-9 * P.max())
    return (H @ linalg.expm(F * lag) @ P @ H.T).item()


@pytest.mark.parametrize("kind", MATERN)
@settings(derandomize=True, max_examples=15, deadline=None)
@given(variance=st.floats(1e-6, 1e3), ell=st.floats(1e-4, 10), r=st.floats(0, 4))
def test_a_kernel_has_the_matern_covariance(kind, variance, ell, r):
    assert covariance(kind(variance, ell), r * ell) == pytest.approx(variance * MATERN[kind](r))


def test_kernels_add():
    both = lrf.Matern12(2.0, 0.5) + lrf.Matern32(3.0, 0.1)
    assert covariance(both, 0.2) == pytest.approx(2 * np.exp(-0.4) + 3 * MATERN[lrf.Matern32](2.0))


def sines(t, top, rng):
    frequency, phase = rng.uniform(0.01, top, (40, 1)), rng.uniform(0, 6.3, (40, 1))
    return np.cos(2 * np.pi * frequency * t + phase).sum(axis=0)


@pytest.mark.parametrize("top", [0.03, 0.2, 0.4])
@pytest.mark.parametrize(("margin", "s"), [(0.0, 0.3), (0.0, 1.0), (0.6, -0.5), (0.6, 1.5)])
def test_band_limited_pieces_follow_the_signal(top, margin, s):
    t = np.arange(1500.0)
    u, between = (sines(t + shift, top, np.random.default_rng(0)) for shift in (0, s))
    c = hold.pieces(u[:, None], "bandlimited", margin, 9)[:, :, 0]
    error = (c @ s ** np.arange(c.shape[1]) - between) / u.std()
    assert error[40:-40].std() < 5e-4
    assert np.abs(error[:-2]).max() < 0.1  # The last pieces reach past the record.


def test_derivatives_of_a_band_limited_signal():
    t = np.arange(600) / 50
    for order, exact in ((1, 30 * np.cos(30 * t)), (2, -900 * np.sin(30 * t))):
        found = hold.derivative(np.sin(30 * t)[:, None], 50.0, order)[:, 0]
        np.testing.assert_allclose(found, exact, atol=1e-3 * 30**order)


def run(structure, layout, u, how, dt, input_offset=0.0, sensor_offset=(0, 0)):
    """The model's outputs with no latent force and no noise."""
    pieces = hold.pieces(u, how)
    forces = [Disturbance(layout, e, lrf.Matern32(1.0, 0.1)) for e in range(len(layout.elements))]
    form = Form(layout, (*forces, *offsets(layout)), how, structure)
    values = {INPUT_OFFSET.at(layout, 0): input_offset}
    for k in range(len(layout.sensors)):
        values |= {NOISE.at(layout, k): 0.0, OFFSET.at(layout, k): sensor_offset[k]}
    rest = np.zeros(len(form.motion))
    model = LinearModel(form, pieces.shape[1] - 1).at(values, dt, rest, rest)
    x, y = model.m0, []
    for row in design(pieces):
        y.append(model.C @ x + model.D @ row)
        x = model.A @ x + model.B @ row
    return np.array(y)


@pytest.mark.parametrize("how", hold.HOLDS)
def test_a_chain_moves_as_scipy_integrates_it(how):
    m, c, k, dt = np.array([1.0, 2.0]), np.array([0.5, 0.3]), np.array([90.0, 60.0]), 0.05
    t = np.arange(120) * dt

    def force(time):
        if how == "bandlimited":
            return np.sin(11 * time)
        rows = np.floor(time / dt + 1e-9) if how == "zero" else time / dt
        return np.interp(rows, np.arange(len(t)), np.sin(11 * t))

    def rate(time, x):
        joint = k * np.diff(x[:2], prepend=0) + c * np.diff(x[2:], prepend=0)
        return [*x[2:], (joint[1] - joint[0]) / m[0], (force(time) - joint[1]) / m[1]]

    x = integrate.solve_ivp(rate, t[[0, -1]], np.zeros(4), t_eval=t, rtol=1e-9, atol=1e-11).y.T
    exact = np.column_stack([x[:, 0], x[:, 3], [rate(*pair)[3] for pair in zip(t, x, strict=True)]])
    layout = place(2, chain_elements(2), 1, SENSORS, (2,), (1, 2, 2))
    u = np.sin(11 * t)[:, None] + 0.7
    found = run(
        lrf.Structure.chain(m, c, k), layout, u, how, dt, input_offset=0.7, sensor_offset=[1, 2, 3]
    )
    assert np.abs((found - [1, 2, 3] - exact) / exact.std(axis=0)).max() < 2e-3


@pytest.mark.parametrize("forced", [(1,), (0,)])
def test_matrices_and_modes_describe_the_same_chain(forced):
    M, K = np.diag([1.0, 2.0]), np.array([[150.0, -60.0], [-60.0, 60.0]])
    squares, shapes = linalg.eigh(K, M)
    omega = np.sqrt(squares)
    modal = lrf.Structure.modal(omega / (2 * np.pi), 0.005 * omega, shapes, shapes.T @ np.diag(M))
    chain = lrf.Structure.chain([1.0, 2.0], [0.9, 0.6], [90.0, 60.0])
    layout = place(2, chain_elements(2), 1, ("acceleration",) * 2, forced, absolute=True)
    u = np.random.default_rng(0).standard_normal((80, 1))
    expected = run(chain, layout, u, "linear", 0.05)
    for structure in (modal, lrf.Structure(M, 0.01 * K, K)):
        np.testing.assert_allclose(run(structure, layout, u, "linear", 0.05), expected, atol=1e-10)


def test_an_absolute_accelerometer_reads_a_steady_base_acceleration():
    layout = place(1, ((0, 1),), 1, ("acceleration",), (0,), absolute=True)
    y = run(lrf.Oscillator(2.0, 20.0, 100.0), layout, np.full((200, 1), 9.0), "zero", 0.05)
    assert y[[0, -1], 0] == pytest.approx([0.0, 9.0])


@pytest.mark.parametrize(
    ("measured", "pairs"),
    [((1, 2, 3), []), ((1, 3), []), ((2, 3), [(0, 1)]), ((1,), [(0, 1), (0, 2), (1, 2)])],
)
def test_elements_that_the_sensors_cannot_separate(measured, pairs):
    layout = place(3, chain_elements(3), 1, ("acceleration",) * len(measured), (1,), measured)
    assert confounded(layout) == pairs


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: lrf.Oscillator(0.0, 1.0, 1.0), "positive"),
        (lambda: lrf.Structure(np.eye(2), np.eye(3), np.eye(2)), "square"),
        (lambda: lrf.Structure.chain([1, 2], [1, 2, 3], 1), "give one value, or 2"),
        (lambda: lrf.Matern12(1.0, -1.0), "length scale"),
        (lambda: place(2, ((0, 3),), 0, SENSORS[:2]), "cannot join"),
        (lambda: place(3, chain_elements(3), 1, SENSORS), "--forced"),
        (lambda: place(3, chain_elements(3), 0, SENSORS[:2]), "--measured"),
    ],
)
def test_bad_models_are_refused(make, words):
    with pytest.raises(lrf.LrfError, match=words):
        make()


def test_the_duffing_record_obeys_its_equation(truth):
    dt = truth.record.dt
    slope = (8 * (truth.v[3:-1] - truth.v[1:-3]) - (truth.v[4:] - truth.v[:-4])) / (12 * dt)
    np.testing.assert_allclose(slope, truth.acceleration[2:-2], atol=2e-3)
    assert (truth.record.y[:, 0] - truth.acceleration).var() == pytest.approx(0.05, rel=0.1)
