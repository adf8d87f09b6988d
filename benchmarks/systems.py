"""Simulated systems with known laws. SciPy integrates them; nothing here uses lrf's integrator.

A law is a mapping from the product's term names to true coefficients, so that it can be
compared with a fit directly.
"""

from dataclasses import dataclass

import numba
import numpy as np
from scipy import integrate

from lrf_pymc.records import Record

SENSORS = ("displacement", "velocity", "acceleration")
TERMS = (
    "z",
    "v",
    "1",
    "z**2",
    "z**3",
    "z**4",
    "z**5",
    "z*v",
    "z**2*v",
    "z*v**2",
    "v**2",
    "v**3",
    "v*abs(v)",
    "sign(v)",
    "clearance",
)
GAP = 0.08
#: Friction is tanh(v / SLIP): a thousandth of the typical velocity, so an adaptive step copes.
SLIP = 1e-3
FINE = 16

#: Each system's law, and the rms of the force that drives it. The mass is `MASS`.
MASS = 1.0
ZOO = {
    "linear": ({"z": 100, "v": 1.0}, 3.0),
    "hardening": ({"z": 100, "v": 1.0, "z**3": 1000}, 3.0),
    "softening": ({"z": 100, "v": 1.0, "z**3": -200}, 2.5),
    "asymmetric": ({"z": 100, "v": 1.0, "z**2": 150, "z**3": 1000}, 3.0),
    "quintic": ({"z": 100, "v": 1.0, "z**5": 20000}, 3.0),
    "double-well": ({"z": -50, "v": 1.0, "z**3": 2000}, 3.0),
    "quadratic drag": ({"z": 100, "v": 0.5, "v*abs(v)": 0.6}, 3.0),
    "Coulomb": ({"z": 100, "v": 0.5, "sign(v)": 0.5}, 3.0),
    "van der Pol": ({"z": 100, "v": -1.0, "z**2*v": 150}, 3.0),
    "clearance": ({"z": 100, "v": 1.0, "clearance": 120}, 3.0),
}


@dataclass(frozen=True)
class Truth:
    """The force, and the noise-free motion (N, masses) of a chain that started at rest."""

    u: np.ndarray
    displacement: np.ndarray
    velocity: np.ndarray
    acceleration: np.ndarray
    fs: float
    force: np.ndarray  # `u` on the fine grid.

    def record(self, sensor, noise, rng, measured=None):
        """A measurement with white noise of `noise` times each signal's sd."""
        y = getattr(self, sensor)
        y = y if measured is None else y[:, [mass - 1 for mass in measured]]
        y = y + noise * y.std(axis=0) * rng.standard_normal(y.shape)
        return Record(self.u, y, self.fs, sensor=sensor)


def multisine(rng, n, fs, rms, band):
    """A flat random-phase multisine, on a grid `FINE` times finer than the samples."""
    frequency = np.fft.rfftfreq(n * FINE, 1 / (fs * FINE))
    lines = (frequency >= band[0]) & (frequency <= band[1])
    force = np.fft.irfft(lines * np.exp(2j * np.pi * rng.random(len(frequency))))
    return rms * force / force.std()


@numba.njit(cache=True)
def evaluate(z, v):
    """Each of `TERMS`, on numbers or arrays."""
    beyond = np.maximum(z - GAP, 0.0) + np.minimum(z + GAP, 0.0)
    return (
        z,
        v,
        1 + 0 * z,
        z**2,
        z**3,
        z**4,
        z**5,
        z * v,
        z**2 * v,
        z * v**2,
        v**2,
        v**3,
        v * np.abs(v),
        np.tanh(v / SLIP),
        beyond,
    )


@numba.njit(cache=True)
def _rate(x, t, masses, laws, force, step):
    """A chain from the ground up. `force` acts on the first mass, by cubic interpolation."""
    d, size = len(masses), len(force)
    i = int(t / step)
    s = t / step - i
    a, b, c, e = (
        force[(i - 1) % size],
        force[i % size],
        force[(i + 1) % size],
        force[(i + 2) % size],
    )
    rate = np.zeros(2 * d)
    rate[:d] = x[d:]
    rate[d] = b + 0.5 * s * (c - a + s * (2 * a - 5 * b + 4 * c - e + s * (3 * (b - c) + e - a)))
    for j in range(d):
        z = x[j] - (x[j - 1] if j else 0.0)
        v = x[d + j] - (x[d + j - 1] if j else 0.0)
        terms = evaluate(z, v)
        for k in range(len(terms)):
            rate[d + j] -= laws[j, k] * terms[k]
            if j:
                rate[d + j - 1] += laws[j, k] * terms[k]
    rate[d:] /= masses
    return rate


def respond(masses, laws, force, fs, hidden=0.0, start=None):
    """Integrate a chain under a fine-grained `force`, and a `hidden` one that is not recorded."""
    d, n = len(masses), len(force) // FINE
    table = np.array([[law.get(term, 0.0) for term in TERMS] for law in laws], dtype=float)
    arguments = (np.asarray(masses, dtype=float), table, force + hidden, 1 / (fs * FINE))
    time = np.arange(n) / fs
    start = np.zeros(2 * d) if start is None else start
    x = integrate.odeint(_rate, start, time, arguments, rtol=1e-8, atol=1e-10, mxstep=100_000)
    acceleration = np.array(
        [_rate(state, t, *arguments)[d:] for state, t in zip(x, time, strict=True)]
    )
    return Truth(force[::FINE], x[:, :d], x[:, d:], acceleration, fs, force)


def oscillator(name, rng, n=3000, fs=50.0, hidden=0.0):
    """One of the `ZOO`. `hidden` adds a broadband force of that share of the measured one."""
    law, rms = ZOO[name]
    force = multisine(rng, n, fs, rms, (0.2, 4.0))
    # Filtered Gaussian noise, with a flat band that no Matérn kernel has.
    spectrum = np.fft.rfft(rng.standard_normal(len(force)))
    unseen = np.fft.irfft(spectrum * (np.fft.rfftfreq(len(force), 1 / (fs * FINE)) < 8.0))
    return respond([MASS], [law], force, fs, hidden * rms * unseen / unseen.std())


def chain(size, faults, rng, n=4000, fs=50.0):
    """A random chain with `faults` ("cubic" or "friction") at distinct random elements.

    Each is sized against its element's motion in the linear chain: the cubic force is a tenth
    of the spring's at one sd of stretch, and the friction a twentieth of it.
    """
    masses = rng.uniform(0.8, 1.2, size).round(2)
    laws = [{"z": rng.uniform(250, 400), "v": rng.uniform(0.8, 1.6)} for _ in range(size)]
    force = multisine(rng, n, fs, 10.0, (0.2, 7.0))
    truth = respond(masses, laws, force, fs)
    stretch = np.diff(truth.displacement, axis=1, prepend=0.0).std(axis=0)
    for fault, e in zip(faults, rng.permutation(size), strict=False):
        if fault == "cubic":
            laws[e]["z**3"] = 0.1 * laws[e]["z"] / stretch[e] ** 2
        else:
            laws[e]["sign(v)"] = 0.05 * laws[e]["z"] * stretch[e]
    return masses, laws, respond(masses, laws, force, fs) if faults else truth
