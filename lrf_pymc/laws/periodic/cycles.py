"""Frequency and damping read from a free decay, cycle by cycle, with no law.

A cycle runs from one upward crossing to the next. Its displacement is a short Fourier series,
fitted to the samples whatever they measure. Its damping is that of the backbone: a damper `2ζω` for
each unit of mass drains the action, which is the orbit's area in the phase plane, at that rate.
"""

from typing import NamedTuple

import numpy as np
from scipy import signal

from lrf_pymc.dynamics import Quantity
from lrf_pymc.dynamics.scales import filled

_HARMONICS, _MOST = 5, 400
#: A cycle is read while its size is known to this share, and its period is this near the last.
_PRECISION, _STEADY = 0.05, 0.25
#: Damping is read over enough cycles for the amplitude to fall by this many times its noise.
_CLEAR = 10.0


class Cycles(NamedTuple):
    amplitude: np.ndarray
    frequency: np.ndarray
    damping_ratio: np.ndarray


def read(y: np.ndarray, fs: float, sensor: Quantity, band: tuple[float, float]) -> Cycles:
    """Of the motion in a `band` of frequencies, from its largest cycle until it is lost in noise.
    The band may start at zero and have no end."""
    seen = np.isfinite(y)
    crossings = _crossings(filled(y[:, None])[:, 0], fs, band) if seen.sum() > 30 else np.empty(0)
    # A long decay is read several cycles at a time.
    turns = len(crossings) // _MOST + 1
    pairs = zip(crossings[::turns], crossings[turns::turns], strict=False)
    table = np.reshape([_cycle(y, *pair, turns, fs, sensor, band[1]) for pair in pairs], (-1, 5))
    table = table[np.argmax(np.nan_to_num(table[:, 2])) :] if len(table) else table
    frequency, doubt = table[:, 1], table[:, 4]
    steady = np.abs(np.diff(np.log(frequency), prepend=np.log(frequency[:1]))) < _STEADY
    # A gap in the record has no doubt, and ends nothing.
    sound = np.cumprod(~(doubt > _PRECISION) & steady).astype(bool) & np.isfinite(doubt)
    if sound.sum() < 3 or table[sound][-1, 2] > 0.9 * table[0, 2]:
        return Cycles(*np.empty((3, 0)))
    time, frequency, amplitude, action, doubt = table[sound].T
    return Cycles(amplitude, frequency, _decay(time, action, doubt) / (4 * np.pi * frequency))


def _crossings(y: np.ndarray, fs: float, band: tuple[float, float]) -> np.ndarray:
    """In rows. A filter with no lag keeps noise and other modes from adding any."""
    y = y - np.median(y)
    frequency, power = signal.periodogram(y, fs)
    inside = (frequency > max(band[0], 2.5 * fs / len(y))) & (frequency < band[1])
    if not inside.any():
        return np.empty(0)
    peak = frequency[inside][np.argmax(power[inside])]
    low, high = band[0], min(band[1], 2.5 * peak, 0.45 * fs)
    if not low < high:
        return np.empty(0)
    edges, kind = ((low, high), "bandpass") if low else (high, "lowpass")
    padding = min(int(3 * fs / peak), len(y) - 1)
    x = signal.sosfiltfilt(signal.butter(3, edges, kind, fs=fs, output="sos"), y, padlen=padding)
    rows = np.flatnonzero((x[:-1] < 0) & (x[1:] >= 0))
    rows = rows + x[rows] / (x[rows] - x[rows + 1])
    # The filter guesses at what lies beyond the ends.
    margin = (1.0 if low or band[1] < np.inf else 0.3) * fs / peak
    return rows[(rows > margin) & (rows < len(y) - margin)]


def _cycle(
    y: np.ndarray, start: float, stop: float, turns: int, fs: float, sensor: Quantity, top: float
) -> list[float]:
    """Its middle time, frequency, amplitude and action, and the relative sd of its size."""
    rows = np.arange(int(start), int(stop) + 2)
    rows = rows[np.isfinite(y[rows])]
    middle, frequency = (start + stop) / 2, turns * fs / (stop - start)
    if len(rows) < max(0.7 * (stop - start), 4):
        return [middle / fs, frequency, np.nan, np.nan, np.nan]
    count = min(_HARMONICS, (stop - start) / turns / 4, top / frequency)
    orders = np.arange(1, max(int(count), 1) + 1)
    waves = np.exp(2j * np.pi * frequency / fs * np.outer(rows - middle, orders))
    X = np.column_stack([waves.real, -waves.imag, np.ones(len(rows))])
    if len(rows) > X.shape[1] + 3:
        # The decay within the cycle would pass for harmonics.
        X = np.column_stack([X, waves[:, 0].imag * (rows - middle) / len(rows)])
    fitted = np.linalg.lstsq(X, y[rows], rcond=None)[0]
    series = fitted[: len(orders)] + 1j * fitted[len(orders) : 2 * len(orders)]
    noise = np.sum((y[rows] - X @ fitted) ** 2) / (len(rows) - X.shape[1])
    doubt = np.sqrt(2 * noise / len(rows)) / (abs(series[0]) + 1e-300)
    series /= (2j * np.pi * frequency * orders) ** int(sensor)
    z = (np.exp(1j * np.outer(np.linspace(0, 2 * np.pi, 256), orders)) @ series).real
    action = frequency * np.sum(np.abs(orders * series) ** 2)
    return [middle / fs, frequency, np.ptp(z) / 2, action, doubt]


def _decay(time: np.ndarray, action: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """The rate at which the action falls, about each cycle. It is NaN at both ends."""
    logs, rates = np.log(action), np.full(len(time), np.nan)
    for k in range(1, len(time) - 1):
        widths = np.arange(1, min(k, len(time) - 1 - k) + 1)
        clear = logs[k - widths] - logs[k + widths] > 2 * _CLEAR * doubt[k]
        width = widths[np.argmax(clear)] if clear.any() else widths[-1]
        near = np.s_[k - width : k + width + 1]
        rates[k] = -np.polyfit(time[near] - time[k], logs[near], 1)[0]
    return rates
