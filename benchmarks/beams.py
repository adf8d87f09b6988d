"""Random clamped beams with one local nonlinear joint. SciPy integrates their modes."""

from dataclasses import dataclass

import numpy as np
from scipy import integrate, interpolate, signal

from benchmarks import systems
from lrf_pymc.records import Record

#: The roots of `cos(x) cosh(x) = 1`, whose squares are as the natural frequencies.
ROOTS = np.array([4.730041, 7.853205, 10.995608, 14.137165, 17.278760])
LAWS = ("z**3", "sign(v)")
_FINE = 8


@dataclass(frozen=True)
class Beam:
    record: Record
    frequencies: np.ndarray
    damping_ratios: np.ndarray
    law: str | None
    coefficient: float
    shapes: np.ndarray  # A row for the force, for the joint, and for each sensor.
    displacement: np.ndarray  # At the joint.


def shapes(x, count):
    """Of a beam of unit length and mass, clamped at both ends."""
    b = ROOTS[:count]
    ratio = (np.cosh(b) - np.cos(b)) / (np.sinh(b) - np.sin(b))
    return np.cosh(b * x) - np.cos(b * x) - ratio * (np.sinh(b * x) - np.sin(b * x))


def beam(seed, modes=None, law="either", rows=6000):
    """The force, the joint and one to three sensors are at random places, none at a node."""
    rng = np.random.default_rng([seed, 15])
    drawn = int(rng.integers(2, 6)), str(rng.choice(LAWS))
    count, law = modes or drawn[0], drawn[1] if law == "either" else law

    def place():
        while np.abs(found := shapes(rng.uniform(0.1, 0.9), count)).min() < 0.4:
            pass
        return found

    force_at, joint, *seen = (place() for _ in range(2 + rng.integers(1, 4)))
    frequencies = np.exp(rng.uniform(np.log(5), np.log(50))) * (ROOTS[:count] / ROOTS[0]) ** 2
    omega, damping = 2 * np.pi * frequencies, rng.uniform(0.005, 0.02, count)
    fs, total = frequencies[-1] * rng.uniform(6, 10), rows + rows // 4
    band = 0.3 * frequencies[0], 1.3 * frequencies[-1]
    force = signal.resample(systems.multisine(rng, total, fs, 1.0, band), total * _FINE)[:, None]
    # Each mode's rms velocity without the joint, under that force.
    speeds = np.abs(force_at) / np.sqrt(8 * damping * omega * (band[1] - band[0]))
    z, v = (np.linalg.norm(joint * speeds / omega**n) for n in (1, 0))
    cubic = rng.uniform(0.01, 0.04) * (omega[0] / joint[0] / z) ** 2 * (law == "z**3")
    friction = rng.uniform(0.2, 0.6) * 2 * damping[0] * omega[0] * v / joint[0] ** 2
    friction *= law == "sign(v)"
    u = interpolate.CubicSpline(np.arange(len(force)) / (fs * _FINE), force)

    def accelerations(q, rate, push):
        at, speed = (q @ joint)[..., None], (rate @ joint)[..., None]
        own = cubic * at**3 + friction * np.tanh(speed / (1e-3 * v))
        return push * force_at - own * joint - 2 * damping * omega * rate - omega**2 * q

    def rates(x, t):
        return np.concatenate([x[count:], accelerations(x[:count], x[count:], u(t))])

    time, tolerance = np.arange(total) / fs, 1e-8 * np.append(speeds / omega, speeds)
    x = integrate.odeint(rates, np.zeros(2 * count), time, rtol=1e-8, atol=tolerance, mxstep=10**5)
    q, rate, push = x[-rows:, :count], x[-rows:, count:], force[::_FINE][-rows:]
    sensor = str(rng.choice(["velocity", "acceleration"]))
    y = (rate if sensor == "velocity" else accelerations(q, rate, push)) @ np.transpose(seen)
    y += rng.uniform(0.005, 0.03) * y.std(axis=0) * rng.standard_normal(y.shape)
    known = cubic + friction, np.array([force_at, joint, *seen]), q @ joint
    return Beam(Record(push, y, fs, sensor=sensor), frequencies, damping, law, *known)
