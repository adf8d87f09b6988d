"""The sizes of things, read from a record's spectra. All of them follow the record's units."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from lrf_pymc.dynamics.layout import Quantity
from lrf_pymc.records import Record

#: The correlation with itself at which a response is taken to repeat.
_REPEATS = 0.98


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


def likeness(x: np.ndarray) -> np.ndarray:
    """The correlation of (N, channels) with itself at each lag up to half its length."""
    x = np.nan_to_num((x - np.nanmean(x, axis=0)) / np.nanstd(x, axis=0))
    size, lags = fft.next_fast_len(2 * len(x)), np.arange(len(x) // 2 + 1)
    products = fft.irfft(np.sum(np.abs(fft.rfft(x, size, axis=0)) ** 2, axis=1), size)[lags]
    energy = np.append(0.0, np.cumsum(np.sum(x**2, axis=1)))
    return 2 * products / (energy[len(x) - lags] + energy[-1] - energy[lags] + 1e-300)


def period(record: Record) -> int:
    """The rows after which a driven response repeats itself, or 0."""
    alike = likeness(record.y)
    again = (alike > _REPEATS) & (np.cumsum(alike < 0) > 0)
    if not (record.u.size and again.any()):
        return 0
    first = int(np.argmax(again))
    return first + int(np.argmax(alike[first : first + first // 4 + 1]))


def busiest(energy: np.ndarray, rows: int) -> slice:
    """The stretch of at most `rows` rows that holds the most of `energy` (N, channels)."""
    total, rows = np.append(0.0, np.cumsum(np.nansum(energy, axis=1))), min(rows, len(energy))
    start = int(np.argmax(total[rows:] - total[:-rows]))
    return slice(start, start + rows)


def liveliest(record: Record, rows: int) -> slice:
    """The stretch with the most response."""
    standard = (record.y - np.nanmean(record.y, axis=0)) / np.nanstd(record.y, axis=0)
    return busiest(standard**2, rows)


def _clean(y: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The `spectrum` of one output where it stands above the noise, and the noise's variance."""
    omega, power = spectrum(y, y, fs)
    power = power.real
    floor = np.median(power[len(power) // 2 :])
    clean = np.where(power > 6 * floor, power, 0.0)
    return omega, clean if clean.any() else power, max(floor * len(power), 1e-14 * y.var())


def highest(record: Record) -> float:
    """The frequency, in rad/s, under which lies 99% of each output, or of a displacement's rate."""
    edges = []
    for y, sensor in zip(filled(record.y).T, record.sensors, strict=True):
        omega, clean, _ = _clean(y, record.fs)
        total = np.cumsum(clean * omega ** (2 * (sensor == "displacement")))
        edges.append(omega[np.searchsorted(total, 0.99 * total[-1])])
    return float(max(edges))


def measure(record: Record) -> Scales:
    sizes, noise = [], []
    for y, sensor in zip(filled(record.y).T, record.sensors, strict=True):
        omega, clean, variance = _clean(y, record.fs)
        noise.append(variance)
        typical = omega[np.searchsorted(np.cumsum(clean), clean.sum() / 2)]
        z = y.std() / typical ** Quantity[sensor]
        sizes.append([typical, z, z * typical, z * typical**2])
    typical, z, v, acceleration = np.exp(np.mean(np.log(sizes), axis=0))
    return Scales(typical, z, v, acceleration, np.array(noise))


def pulsed(u: np.ndarray) -> bool:
    """Whether the inputs are blows, as of a hammer: nearly all their energy is in a few rows."""
    if not u.size:
        return False
    energy = np.sort((((u - np.median(u, axis=0)) / u.std(axis=0)) ** 2).sum(axis=1))
    return bool(energy[-max(len(u) // 50, 1) :].sum() > 0.9 * energy.sum())


def ambient(record: Record) -> bool:
    """Whether an unmeasured force must be at work: there is no input, and no decay."""
    opening, *_, close = np.array_split(record.y[~np.isnan(record.y).all(axis=1)], 4)
    return not record.u.size and bool(np.nanvar(close) > 0.5 * np.nanvar(opening))
