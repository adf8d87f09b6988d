"""Expressions, the tape and the extended filter, against NumPy, SciPy and statsmodels."""

import numpy as np
import pytest
from scipy import integrate, linalg, stats
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from lrf_pymc.dynamics import hold
from lrf_pymc.symbolic import arithmetic, extended, tape
from lrf_pymc.symbolic.expression import ONE, ZERO, derivative, evaluate, variable, wrap
from lrf_pymc.symbolic.softening import soften
from lrf_pymc.symbolic.tape import Equations, Output, State

EXPRESSIONS = [
    "z**3*v - 2/z + z**-2",
    "abs(v)**1.5*sqrt(z) + z**v",
    "max(z-1,0) + min(z*v,0.2)",
    "tanh(3*v)*exp(-z) + log(z)*sin(v) - cos(z*v)",
]
NUMPY = {name: getattr(np, name) for name in ("sqrt", "tanh", "exp", "log", "sin", "cos", "abs")}
NUMPY |= {"max": np.maximum, "min": np.minimum}


def graph(text, names=("z", "v")):
    return arithmetic.graph(arithmetic.syntax(text, names))


def collect(program, signals, parameters):
    chunks = [(c.mean.copy(), c.loglik.copy()) for c in extended.run(program, signals, parameters)]
    return np.concatenate([mean for mean, _ in chunks]), chunks[-1][1]


@pytest.mark.parametrize("text", EXPRESSIONS)
def test_values_and_slopes_of_an_expression(text):
    rng = np.random.default_rng(0)
    at = {"z": rng.uniform(0.3, 2, 50), "v": rng.standard_normal(50)}
    expected = eval(text, NUMPY, at)
    np.testing.assert_allclose(evaluate(graph(text), at), expected, rtol=1e-12)
    for name in at:
        above, below = (eval(text, NUMPY, {**at, name: at[name] + h}) for h in (1e-6, -1e-6))
        slope = evaluate(derivative(graph(text), name), at)
        np.testing.assert_allclose(slope, (above - below) / 2e-6, rtol=1e-6, atol=1e-7)

    system = Equations([State("x", ZERO)], ["z", "v"], [], [Output(graph(text), ONE)])
    pieces = hold.pieces(np.column_stack(list(at.values())), "zero")
    signals = extended.Signals(pieces, np.full((50, 1), np.nan), 1.0, 1, 0)
    on_tape = collect(tape.assemble(system), signals, np.zeros((1, 0)))[0]
    np.testing.assert_allclose(on_tape[:, 0, 0], expected, rtol=1e-12)


def test_a_softened_sign_is_exact_off_its_ramp():
    soft = soften(graph("sign(2*v - 1)"), {"z": 0.3, "v": 0.1})
    values = evaluate(soft, {"v": np.array([-3, 0.39, 0.5, 0.55, 0.61])})
    np.testing.assert_allclose(values, [-1, -1, 0, 0.6875, 1], atol=1e-12)


def test_each_lane_is_its_own_delayed_simulation():
    names = ("z", "v", "u", "a", "lag")
    states = [
        State("z", variable("v"), mean=wrap(0.1)),
        State("v", graph("u - v - 50*z - a*z**3", names)),
    ]
    system = Equations(states, ["u"], ["a", "lag"], [Output(variable("z"), ONE)], variable("lag"))
    t = np.arange(2500) * 0.02

    def force(time):
        return 5 * np.sin(6 * time) * (1 - np.exp(-(np.maximum(time, 0) ** 4)))

    parameters = np.array([[0.0, 2.2], [300.0, 1.7], [900.0, 2.0]])
    pieces = hold.pieces(force(t)[:, None], "bandlimited", 0.6)
    signals = extended.Signals(pieces, np.full((len(t), 1), np.nan), 0.02, 3, 0)
    found = collect(tape.assemble(system), signals, parameters)[0]
    for lane, (a, lag) in enumerate(parameters):

        def rate(x, time, a=a, lag=lag):
            return x[1], force(time - 0.02 * lag) - x[1] - 50 * x[0] - a * x[0] ** 3

        exact = integrate.odeint(rate, [0.1, 0], t, rtol=1e-9, atol=1e-11)[:, 0]
        np.testing.assert_allclose(found[:, 0, lane], exact, atol=5e-4 * exact.std())


@pytest.mark.parametrize("seed", range(3))
def test_on_a_linear_system_the_filter_is_kalmans(seed):
    rng = np.random.default_rng(seed)
    n, rows, dt = 3, 2200, 0.1
    F = rng.standard_normal((n, n)) - 3 * np.eye(n)
    G, C, D = rng.standard_normal((n, 1)), rng.standard_normal((2, n)), rng.standard_normal((2, 1))
    W, R, m0, P0 = (
        rng.uniform(0.5, 1, n),
        rng.uniform(0.1, 1, 2),
        rng.standard_normal(n),
        rng.uniform(1, 2, n),
    )
    u, y = rng.standard_normal((rows, 1)), rng.standard_normal((rows, 2))
    y[rng.random(y.shape) < 0.1] = np.nan

    names = ["a", "b", "c", "u"]

    def linear(matrix):
        return [sum(variable(x) * w for x, w in zip(names, row, strict=True)) for row in matrix]

    states = map(State, names, linear(np.hstack([F, G])), *(map(wrap, x) for x in (W, m0, P0)))
    outputs = map(Output, linear(np.hstack([C, D])), map(wrap, R))
    system = Equations(list(states), ["u"], [], list(outputs))
    signals = extended.Signals(hold.pieces(u, "zero"), y, dt, 32, 32)
    ours = collect(tape.assemble(system), signals, np.zeros((1, 0)))[1][0]

    A = linalg.expm(F * dt)
    stationary = linalg.solve_continuous_lyapunov(F, -np.diag(W))
    peer = KalmanFilter(
        2,
        n,
        design=C,
        transition=A,
        selection=np.eye(n),
        obs_cov=np.diag(R),
        state_cov=stationary - A @ stationary @ A.T,
    )
    peer.bind(np.ascontiguousarray(y - u @ D.T))
    peer["state_intercept"] = np.linalg.solve(F, (A - np.eye(n)) @ G) @ u.T
    peer.initialize_known(m0, np.diag(P0))
    assert ours == pytest.approx(peer.loglike(), rel=1e-5)


def textbook_filter(u, y, dt, a, noise):
    """The continuous-discrete extended Kalman filter of a nonlinear oscillator, by SciPy.

    The mean and the covariance follow their own differential equations, the Jacobians are
    written out by hand, and the sensors update the state together.
    """

    def motion(x, force):
        z, v, f = x
        rate = [v, force - 0.8 * v * abs(v) - 40 * np.sin(z) - a * z**3 - f, -3 * f]
        slopes = [[0, 1, 0], [-40 * np.cos(z) - 3 * a * z**2, -1.6 * abs(v), -1], [0, 0, -3]]
        return np.array(rate), np.array(slopes)

    def moments(packed, time, force):
        rate, J = motion(packed[:3], force)
        P = packed[3:].reshape(3, 3)
        return np.append(rate, J @ P + P @ J.T + np.diag([0, 0, 6.0]))

    x, P, total, means = np.array([0.3, 0.0, 0.0]), np.diag([0.01, 0.1, 1.0]), 0.0, []
    for force, row in zip(u, y, strict=True):
        rate, J = motion(x, force)
        expected, H = (
            np.array([np.tanh(x[0]), rate[1]]),
            np.array([[np.cosh(x[0]) ** -2, 0, 0], J[1]]),
        )
        means.append(expected[0])
        if (seen := ~np.isnan(row)).any():
            error, H = (row - expected)[seen], H[seen]
            S = H @ P @ H.T + np.diag(noise[seen])
            total += stats.multivariate_normal.logpdf(error, cov=S)
            gain = np.linalg.solve(S, H @ P).T
            x, P = x + gain @ error, P - gain @ S @ gain.T
        packed = integrate.odeint(moments, np.append(x, P), [0, dt], (force,), rtol=1e-10)[1]
        x, P = packed[:3], packed[3:].reshape(3, 3)
    return total, np.array(means)


def test_on_a_nonlinear_system_the_filter_is_the_textbook_one():
    rng, rows, dt, noise = np.random.default_rng(0), 250, 0.03, np.array([1e-3, 0.5])
    u, x, y = 40 * rng.standard_normal(rows), np.array([0.3, 0.0]), np.empty((rows, 2))
    for t, force in enumerate(u):

        def rate(x, time, force=force + rng.standard_normal()):  # noqa: B008
            return x[1], force - 0.8 * x[1] * abs(x[1]) - 40 * np.sin(x[0]) - 90 * x[0] ** 3

        y[t] = np.tanh(x[0]), rate(x, 0)[1]
        x = integrate.odeint(rate, x, [0, dt])[1]
    y += np.sqrt(noise) * rng.standard_normal(y.shape)
    y[rng.random(y.shape) < 0.2] = np.nan

    names = ("z", "v", "f", "u", "a")
    acceleration = graph("u - 0.8*v*abs(v) - 40*sin(z) - a*z**3 - f", names)
    states = [
        State("z", variable("v"), mean=wrap(0.3), variance=wrap(0.01)),
        State("v", acceleration, variance=wrap(0.1)),
        State("f", graph("-3*f", names), wrap(6.0), variance=ONE),
    ]
    outputs = map(Output, (graph("tanh(z)"), acceleration), map(wrap, noise))
    program = tape.assemble(Equations(states, ["u"], ["a"], list(outputs)))
    cubics, pieces = np.array([[90.0], [60.0]]), hold.pieces(u[:, None], "zero")
    theirs = [textbook_filter(u, y, dt, a, noise) for (a,) in cubics]
    assert theirs[0][0] > theirs[1][0] + 20  # The nonlinearity matters.

    def errors(steps):
        means, logliks = collect(program, extended.Signals(pieces, y, dt, steps, steps), cubics)
        return np.array(
            [
                [abs(logliks[lane] - total), np.abs(means[:, 0, lane] - expected).max()]
                for lane, (total, expected) in enumerate(theirs)
            ]
        )

    assert np.all(errors(64) < [1e-2, 1e-5])
    assert np.all(errors(32) < errors(4) / 30)  # It converges at second order.


def test_drawn_readings_have_the_joint_distribution_given_the_measured_ones():
    rate, size, noise, dt, rows, count = 2.0, 1.5, 0.3, 0.1, 6, 8000
    x = State("x", variable("x") * -rate, wrap(2 * rate * size), variance=wrap(size))
    program = tape.assemble(Equations([x], [], [], [Output(variable("x"), wrap(noise))]))
    y = np.append(2.0, np.full(rows - 1, np.nan))[:, None]
    signals = extended.Signals(np.zeros((rows, 1, 0)), y, dt, 4, 4)
    rng = np.random.default_rng(0)
    batches = [extended.draw(program, signals, np.zeros((16, 0)), rng) for _ in range(count // 16)]
    drawn = np.vstack(batches)[:, 1:, 0]
    K = size * linalg.toeplitz(np.exp(-rate * dt * np.arange(rows))) + noise * np.eye(rows)
    np.testing.assert_allclose(drawn.mean(axis=0), 2.0 * K[0, 1:] / K[0, 0], atol=0.05)
    expected = K[1:, 1:] - np.outer(K[0, 1:], K[0, 1:]) / K[0, 0]
    np.testing.assert_allclose(np.cov(drawn.T), expected, atol=0.08)
