"""The sizes of things, read from a record's spectra. All of them follow the record's units."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from lrf_pymc.dynamics.layout import Quantity
from lrf_pymc.records import Record


@dataclass(frozen=True)
class Scales:
    """Typical frequency (rad/s) and rms motion, and for each output its noise variance."""

    omega: float
    z: float
    v: float
    acceleration: float
    noise: np.ndarray


def filled(y: np.ndarray) -> np.ndarray:
    """Outputs with straight lines across their gaps: for spectra, never for a likelihood."""
    rows = np.arange(len(y))
    return np.column_stack([np.interp(rows, rows[~np.isnan(x)], x[~np.isnan(x)]) for x in y.T])


def spectrum(a: np.ndarray, b: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """Cross power in each bin but the first, against rad/s, by the method of Welch (1967)."""
    length = min(len(a), max(len(a) // 4, 256), 2**15)
    frequency, density = signal.csd(a, b, fs, nperseg=length)
    return 2 * np.pi * frequency[1:], density[1:] * fs / length


def busiest(energy: np.ndarray, rows: int) -> slice:
    """The stretch of at most `rows` rows that holds the most of `energy` (N, channels)."""
    total, rows = np.append(0.0, np.cumsum(np.nansum(energy, axis=1))), min(rows, len(energy))
    start = int(np.argmax(total[rows:] - total[:-rows]))
    return slice(start, start + rows)


def liveliest(record: Record, rows: int) -> slice:
    """The stretch with the most response."""
    standard = (record.y - np.nanmean(record.y, axis=0)) / np.nanstd(record.y, axis=0)
    return busiest(standard**2, rows)


def measure(record: Record) -> Scales:
    sizes, noise = [], []
    for y, sensor in zip(filled(record.y).T, record.sensors, strict=True):
        omega, power = spectrum(y, y, record.fs)
        power = power.real
        floor = np.median(power[len(power) // 2 :])
        noise.append(max(floor * len(power), 1e-14 * y.var()))
        clean = np.where(power > 6 * floor, power, 0.0)
        clean = clean if clean.any() else power
        typical = omega[np.searchsorted(np.cumsum(clean), clean.sum() / 2)]
        z = y.std() / typical ** Quantity[sensor]
        sizes.append([typical, z, z * typical, z * typical**2])
    typical, z, v, acceleration = np.exp(np.mean(np.log(sizes), axis=0))
    return Scales(typical, z, v, acceleration, np.array(noise))
