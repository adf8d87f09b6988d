"""A heavily oversampled record, at a rate that loses nothing but noise.

Each row that is kept stands for `factor` readings. The filter's power is symmetric about the new
half rate, as in the wavelets of Meyer (1990). So white noise stays white, with `1 / factor` of its
variance, and the models need no part for the filter.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import fft, interpolate, ndimage, signal

from lrf_pymc.dynamics import scales
from lrf_pymc.records import Record

#: The filter is flat up to this share of the new half rate, and reaches so many rows each way.
_FLAT, _REACH = 0.7, 20
#: The outputs of so many rows at each end rest on a guess of what lies beyond, and are left out.
_EDGE = 4
#: The fewest rows that a record is ever left with.
FEWEST = 4 * _REACH
#: Unasked, a record keeps so many rows, and so many in a typical cycle,
_ROWS, _CYCLE = 4000, 60
#: and is left alone if that would gain less than this factor.
_WORTHWHILE = 4
#: No half octave above half of the new half rate may have over this times the power of the noise.
_EXCESS = 1.25


@cache
def _taps(factor: int) -> np.ndarray:
    size = 16 * _REACH * factor
    x = np.clip((2 * factor * fft.rfftfreq(size) - _FLAT) / (2 - 2 * _FLAT), 0, 1)
    taps = fft.irfft(np.cos(np.pi / 2 * x**2 * (3 - 2 * x)))
    taps = taps[np.arange(-_REACH * factor, _REACH * factor + 1)]
    return taps / taps.sum()


def filtered(x: np.ndarray, factor: int) -> np.ndarray:
    """Rows 0, `factor`, 2 `factor` and so on of (N, channels), which is mirrored in each end."""
    if not x.size:
        return x[::factor]
    reach, near = _REACH * factor, np.arange(min(factor, len(x)))
    padded = np.pad(x, ((reach, reach), (0, 0)), "reflect")
    for beyond, end in ((padded[:reach], x), (padded[-reach:], x[::-1])):
        # About the end of a fitted line, since the last reading alone is noisy.
        beyond[:] = 2 * np.polyfit(near, end[near], 1)[1] - beyond
    return signal.oaconvolve(padded, _taps(factor)[:, None], "valid", axes=0)[::factor]


def slowed(record: Record, factor: int) -> Record:
    """A row is missing if any of the readings about it is."""
    y = filtered(scales.filled(record.y), factor)
    y[ndimage.maximum_filter1d(np.isnan(record.y), factor + 1, axis=0)[::factor]] = np.nan
    y[:_EDGE] = y[-_EDGE:] = np.nan
    return replace(record, u=filtered(record.u, factor), y=y, fs=record.fs / factor)


def restored(x: np.ndarray, factor: int, rows: int) -> np.ndarray:
    """A smooth signal on the slowed rows, on all the `rows` again."""
    if factor == 1:
        return x
    return interpolate.CubicSpline(factor * np.arange(len(x)), x)(np.arange(rows))


def lossless(records: Sequence[Record]) -> int:
    """The factor to use unasked: 1 for records with gaps or blows, which a filter would smear."""
    if any(np.isnan(record.y).any() or scales.pulsed(record.u) for record in records):
        return 1
    most = min(max(map(len, records)) // _ROWS, min(map(len, records)) // FEWEST)
    if most < _WORTHWHILE:
        return 1
    cycles = (2 * np.pi * record.fs / scales.measure(record).omega for record in records)
    factor = int(min(most, min(cycles) / _CYCLE))
    spectra = [scales.spectrum(y, y, 1.0) for record in records for y in record.y.T]
    while factor >= _WORTHWHILE:
        if all(_only_noise(omega * factor / np.pi, power.real) for omega, power in spectra):
            return factor
        factor = 4 * factor // 5
    return 1


def _only_noise(frequency: np.ndarray, power: np.ndarray) -> bool:
    """In units of the new half rate. Medians pass over lines such as hum, which are stopped."""
    halves = np.floor(2 * np.log2(frequency))
    floor = np.median(power[(frequency > 1) & (frequency < 3)])
    levels = (np.median(power[halves == each]) for each in np.unique(halves[halves >= -2]))
    return all(level <= _EXCESS * floor for level in levels)
