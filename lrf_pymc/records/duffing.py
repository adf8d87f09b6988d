"""The Duffing oscillator of Rogers and Friis under wave loading, for the demo."""

from typing import NamedTuple, TypeVar

import numpy as np
from scipy import integrate, interpolate

from lrf_pymc.records import Record

Number = TypeVar("Number", float, np.ndarray)
MASS, DAMPING, STIFFNESS, CUBIC = 1.0, 0.4, 100.0, 1000.0


class Duffing(NamedTuple):
    """A noisy record of acceleration, and the truth behind it."""

    record: Record
    z: np.ndarray
    v: np.ndarray
    acceleration: np.ndarray
    restoring_force: np.ndarray

    def __repr__(self) -> str:
        return f"Duffing({self.record}, with the true {', '.join(self._fields[1:])})"


def jonswap(frequency: np.ndarray, peak: float = 1.0, gamma: float = 3.3) -> np.ndarray:
    """The JONSWAP wave spectrum of Hasselmann and others (1973), at frequencies in hertz."""
    width = np.where(frequency <= peak, 0.07, 0.09)
    enhancement = gamma ** np.exp(-0.5 * ((frequency - peak) / (width * peak)) ** 2)
    return frequency**-5 * np.exp(-1.25 * (peak / frequency) ** 4) * enhancement


def duffing(
    seed: int = 0, n: int = 12_566, force_rms: float = 1.0, noise_variance: float = 0.05
) -> Duffing:
    """`n` samples at 100 Hz from rest, under 1,000 sines from 0.05 to 5 Hz.

    `seed` draws their phases and the noise. At a `force_rms` of 1, the paper's `noise_variance`
    is about 5% of the acceleration.
    """
    rng = np.random.default_rng(seed)
    fs, fine = 100.0, 4
    frequency = np.linspace(0.05, 5.0, 1000)
    power = jonswap(frequency)
    amplitude = force_rms * np.sqrt(2 * power / power.sum())
    phasors = amplitude * np.exp(2j * np.pi * rng.random(len(frequency)))
    # Evenly spaced frequencies make the sum of sines a polynomial in one phasor.
    grid = np.arange(fine * (n + 1)) / (fine * fs)
    spacing = np.exp(2j * np.pi * (frequency[1] - frequency[0]) * grid)
    force = (np.polyval(phasors[::-1], spacing) * np.exp(2j * np.pi * frequency[0] * grid)).real
    cubics = interpolate.CubicSpline(grid, force).c.T

    def rate(t: float, x: np.ndarray) -> tuple[float, float]:
        piece = min(int(t * fine * fs), len(cubics) - 1)
        s = t - grid[piece]
        a, b, c, d = cubics[piece].tolist()
        z, v = x.tolist()
        return v, (((a * s + b) * s + c) * s + d - _restoring(z, v)) / MASS

    z, v = integrate.odeint(rate, [0, 0], np.arange(n) / fs, tfirst=True, rtol=1e-9, atol=1e-11).T
    u = force[::fine][:n]
    acceleration = (u - _restoring(z, v)) / MASS
    record = Record(
        u,
        acceleration + np.sqrt(noise_variance) * rng.standard_normal(n),
        fs,
        sensor="acceleration",
        input_names=("force",),
        output_names=("acceleration",),
        input_units=("N",),
        output_units=("m/s²",),
    )
    return Duffing(record, z, v, acceleration, _restoring(z, v))


def _restoring(z: Number, v: Number) -> Number:
    return DAMPING * v + STIFFNESS * z + CUBIC * z**3
