"""Frequency and damping read from a free decay, cycle by cycle, with no law.

A cycle runs from one upward crossing to the next. Its displacement is a short Fourier series,
fitted to the samples whatever they measure. Its damping is that of the backbone: a damper `2ζω` for
each unit of mass drains the action, which is the orbit's area in the phase plane, at that rate.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from lrf_pymc.dynamics import Quantity
from lrf_pymc.dynamics.scales import filled

_HARMONICS, _MOST = 5, 400
#: A cycle is read while its size is known to this share, and its period is this near the last.
_PRECISION, _STEADY = 0.05, 0.25
#: Damping is read over enough cycles for the amplitude to fall by this many times its noise.
_CLEAR = 25.0


class Cycles(NamedTuple):
    amplitude: np.ndarray
    frequency: np.ndarray
    damping_ratio: np.ndarray


class _Signal(NamedTuple):
    y: np.ndarray  # NaN where it is missing.
    fs: float
    sensor: Quantity
    noise: float  # The variance that the floor of its spectrum implies.
    #: The filter that picked it out from among other modes, if one did.
    picked: np.ndarray | None


def read(y: np.ndarray, fs: float, sensor: Quantity, band: tuple[float, float]) -> Cycles:
    """Of the motion in a `band` of frequencies, from its largest cycle until it is lost in noise.
    If it is the only mode, the band starts at zero and has no end."""
    table = _table(y, fs, sensor, band) if np.isfinite(y).sum() > 30 else np.empty((0, 5))
    table = table[np.isfinite(table).all(axis=1)]
    logs = np.log(table[:, 1])
    sound = (table[:, 4] < _PRECISION) & (np.abs(np.diff(logs, prepend=logs[:1])) < _STEADY)
    runs = np.cumsum(~sound)[sound]
    if len(runs):
        table = table[sound][runs == np.argmax(np.bincount(runs))]
        table = table[np.argmax(table[:, 2]) :]
    if not len(runs) or len(table) < 3 or table[-1, 2] > 0.9 * table[0, 2]:
        return Cycles(*np.empty((3, 0)))
    time, frequency, amplitude, action, doubt = table.T
    return Cycles(amplitude, frequency, _decay(time, action, doubt) / (4 * np.pi * frequency))


def _table(y: np.ndarray, fs: float, sensor: Quantity, band: tuple[float, float]) -> np.ndarray:
    """A row for each cycle. A filter with no lag keeps noise and other modes from adding any."""
    x = filled(y[:, None])[:, 0] - np.nanmedian(y)
    frequency, power = signal.periodogram(x, fs, "hann")
    inside = (frequency > max(band[0], 2.5 * fs / len(y))) & (frequency < min(band[1], 0.4 * fs))
    if not inside.any():
        return np.empty((0, 5))
    peak, alone = frequency[inside][np.argmax(power[inside])], band == (0, np.inf)
    high = min(band[1], 2.5 * peak, 0.45 * fs)
    edges, kind = ((band[0], high), "bandpass") if band[0] else (high, "lowpass")
    sos = signal.butter(4, edges, kind, fs=fs, output="sos")
    x = signal.sosfiltfilt(sos, x, padlen=min(int(3 * fs / peak), len(y) - 1))
    rows = np.flatnonzero((x[:-1] < 0) & (x[1:] >= 0))
    rows = rows + x[rows] / (x[rows] - x[rows + 1])
    # The filter guesses at what lies beyond the ends, and within a gap.
    margin = int((0.3 if alone else 1.5) * fs / peak) + 1
    gaps = ndimage.binary_opening(np.isnan(y), np.ones(int(0.1 * fs / peak) + 2))
    blind = ndimage.maximum_filter1d(gaps, 2 * margin + 1, mode="constant", cval=True)
    noise = np.median(power) * fs / (2 * np.log(2))
    own = _Signal(y if alone else x + 0 * y, fs, sensor, noise, None if alone else sos)
    # A long decay is read several cycles at a time.
    turns = len(rows) // _MOST + 1
    pairs = zip(rows[::turns], rows[turns::turns], strict=False)
    seen = (pair for pair in pairs if not blind[int(pair[0]) : int(pair[1]) + 1].any())
    return np.reshape([_cycle(own, *pair, turns) for pair in seen], (-1, 5))


def _cycle(own: _Signal, start: float, stop: float, turns: int) -> list[float]:
    """Its middle time, frequency, amplitude and action, and the relative sd of its size."""
    y, fs, rows = own.y, own.fs, np.arange(int(start), int(stop) + 2)
    rows = rows[np.isfinite(y[rows])]
    middle, frequency = (start + stop) / 2, turns * fs / (stop - start)
    if len(rows) < 4:
        return [np.nan] * 5
    count = min(_HARMONICS, len(rows) // (4 * turns)) if own.picked is None else 1
    orders = np.arange(1, max(count, 1) + 1)
    waves = np.exp(2j * np.pi * frequency / fs * np.outer(rows - middle, orders))
    X = np.column_stack([waves.real, -waves.imag, np.ones(len(rows))])
    if len(rows) > X.shape[1] + 3:
        # The decay within the cycle would pass for harmonics.
        X = np.column_stack([X, waves[:, 0].imag * (rows - middle) / len(rows)])
    fitted = np.linalg.lstsq(X, y[rows], rcond=None)[0]
    series = fitted[: len(orders)] + 1j * fitted[len(orders) : 2 * len(orders)]
    noise = max(np.sum((y[rows] - X @ fitted) ** 2) / (len(rows) - X.shape[1]), own.noise)
    doubt = np.sqrt(2 * noise / len(rows)) / (abs(series[0]) + 1e-300)
    if own.picked is not None:
        series /= np.abs(signal.sosfreqz(own.picked, [frequency], fs=fs)[1]) ** 2
    series /= (2j * np.pi * frequency * orders) ** int(own.sensor)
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
