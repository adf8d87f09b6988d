"""Periodic motions of a unit mass by SciPy alone. Nothing here uses lrf's integrator."""

import numpy as np
from scipy import integrate, interpolate, optimize, special


def duffing_frequency(k, k3, amplitude):
    """In hertz, of `z'' + k z + k3 z**3 = 0`."""
    stiffness = k + k3 * amplitude**2
    return np.sqrt(stiffness) / (4 * special.ellipk(k3 * amplitude**2 / (2 * stiffness)))


def pendulum_frequency(k, angle):
    return np.sqrt(k) / (4 * special.ellipk(np.sin(angle / 2) ** 2))


def duffing_orbit(k, c, k3, force, lag, harmonics=12):
    """The frequency in hertz and the amplitude at which the first harmonic has this `lag` behind
    the force. By harmonic balance: each lag has one orbit, even where the curve folds."""
    orders, angle = 2 * np.arange(harmonics) + 1, np.linspace(0, 2 * np.pi, 512, endpoint=False)
    waves = np.exp(1j * np.outer(angle, orders))

    def series(x):
        return np.append(x[1], x[2 : 1 + harmonics] + 1j * x[1 + harmonics :])

    def imbalance(x):
        Z, rates = series(x), x[0] * orders
        cubes = 2 * ((waves @ Z).real ** 3) @ waves.conj() / len(angle)
        left = (k - rates**2 + 1j * c * rates) * Z + k3 * cubes
        left[0] -= force * np.exp(1j * lag)
        return np.append(left.real, left.imag)

    def first(omega):
        size = force * np.sin(lag) / (c * omega)
        return k + 0.75 * k3 * size**2 - omega**2 - c * omega / np.tan(lag)

    omega = optimize.brentq(first, 0.75 * np.sqrt(k), 50 * np.sqrt(k))
    start = np.pad([omega, force * np.sin(lag) / (c * omega)], (0, 2 * harmonics - 2))
    x = optimize.root(imbalance, start, tol=1e-13).x
    assert np.abs(imbalance(x)).max() < 1e-9 * force
    fine = np.exp(1j * np.outer(np.linspace(-0.2, 0.2, 4001), orders))
    return x[0] / (2 * np.pi), (fine @ series(x)).real.max()


def duffing_landmarks(k, c, k3, force):
    """Of a hardening spring: the peak's amplitude, and the frequencies of the two jumps."""

    def extreme(index, sign, *degrees):
        def value(lag):
            return -sign * duffing_orbit(k, c, k3, force, lag)[index]

        return -sign * optimize.minimize_scalar(value, bounds=np.radians(degrees)).fun

    return {
        "peak": extreme(1, 1, 70, 110),
        "down": extreme(0, 1, 80, 120),
        "up": extreme(0, -1, 120, 172),
    }


def stepped(rate, force, frequencies, state, periods):
    """A stepped sine: each frequency runs for so many `periods`, from where the last one ended.
    `rate(x, u)` has the displacement first. It gives the last period's amplitudes."""
    amplitudes = []
    for frequency in frequencies:
        time = np.append(np.arange(periods - 1), np.linspace(periods - 1, periods, 400)) / frequency
        x = integrate.odeint(
            lambda x, t, omega=2 * np.pi * frequency: rate(x, force * np.cos(omega * t)),
            state,
            time,
            rtol=1e-8,
            atol=1e-11,
            mxstep=100_000,
        )
        state = x[-1]
        amplitudes.append(np.ptp(x[-400:, 0]) / 2)
    return np.array(amplitudes)


def branches(response, frequency):
    """A row for each time that a response of one piece passes a frequency: its amplitude, its
    phase, and whether it is stable."""
    table = np.column_stack([response[name] for name in ("frequency", "amplitude", "phase")])
    logs = np.column_stack([np.log(table[:, :2]), np.radians(table[:, 2])])
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(logs, axis=0), axis=1)))
    s = interpolate.CubicSpline(along, table[:, 0]).solve(frequency, extrapolate=False)
    stable = np.interp(s, along, response["stable"].astype(float)) > 0
    return np.column_stack([interpolate.CubicSpline(along, table[:, 1:])(s), stable])


def misses(response, frequencies, amplitudes, stable=True):
    """How far each point lies from the nearest branch at its frequency, as a share of its
    amplitude. It is infinite if no branch, or no `stable` one, has that frequency."""
    found = (branches(response, frequency) for frequency in frequencies)
    pairs = zip((x[x[:, 2] >= stable, 0] for x in found), amplitudes, strict=True)
    return np.array([np.abs(ours / theirs - 1).min(initial=np.inf) for ours, theirs in pairs])
