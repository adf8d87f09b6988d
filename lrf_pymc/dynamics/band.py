"""One band of a record's frequencies, at a rate that suits it.

Inputs and outputs pass the same filter, which shifts no phase. A linear system relates them as it
did before, so the filter is no part of the model.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage, signal

from lrf_pymc.dynamics import hold, scales
from lrf_pymc.errors import LrfError
from lrf_pymc.records import Record

Band = tuple[float, float]
#: Each edge falls off outside the band, over this share of its frequency, by so many decibels.
_ABOVE, _BELOW, _DECIBELS = 0.15, 0.4, 80.0
#: The samples in a cycle of the highest frequency.
_SAMPLES = 3.2


def stride(band: Band, fs: float) -> int:
    return max(int(fs / (_SAMPLES * band[1])), 1)


def _taps(band: Band, fs: float) -> np.ndarray:
    taps = np.ones(1)
    for edge, width, kind in ((band[0], -_BELOW, "highpass"), (band[1], _ABOVE, "lowpass")):
        if 0 < edge * (1 + width) < fs / 2:
            count, beta = signal.kaiserord(_DECIBELS, abs(width) * edge / (fs / 2))
            settings = {"window": ("kaiser", beta), "pass_zero": kind, "fs": fs}
            taps = signal.convolve(
                taps, signal.firwin(count | 1, edge * (1 + width / 2), **settings)
            )
    return taps


def filtered(x: np.ndarray, band: Band, fs: float, resting: bool = False) -> np.ndarray:
    """Of (N, channels), which are taken to go on beyond each end, or to be `resting` before."""
    taps = _taps(band, fs)
    reach, out = len(taps) // 2, x.copy()
    for column in out.T if reach else ():
        whole = hold.extended(column, reach)
        if resting:
            whole[:reach] = np.median(column)
        column[:] = signal.oaconvolve(whole, taps, "valid")
    return out


def limited(record: Record, band: Band) -> Record:
    """Less the rows at each end that rest most on a guess of what lies beyond. The filter spreads a
    blow both ways, so a hammer's record gains some rest before it instead."""
    if band[0] >= record.fs / 2 or len(taps := _taps(band, record.fs)) > len(record):
        raise LrfError(
            f"A record of {len(record) * record.dt:.3g} s at {record.fs:g} Hz does not resolve the "
            f"band from {band[0]:g} to {band[1]:g} Hz: give it in hertz, or start it at 0."
        )
    step, blown = stride(band, record.fs), scales.pulsed(record.u)
    lead = ((len(taps) // 2 // step * step * blown, 0), (0, 0))
    u, y = (np.pad(x, lead, "median") if x.size else x for x in (record.u, scales.filled(record.y)))
    u, y = (filtered(x, band, record.fs, blown)[::step] for x in (u, y))
    gaps = ndimage.maximum_filter1d(np.pad(np.isnan(record.y), lead), step, axis=0)[::step]
    start = record.start - lead[0][0] * record.dt
    whole = replace(record, u=u, y=np.where(gaps, np.nan, y), fs=record.fs / step, start=start)
    edge = len(taps) // 6 // step
    return whole[edge * (not blown) : len(whole) - edge]


def share(band: Band, fs: float) -> float:
    """Of the spectrum that is left once the rows are skipped, what the filter passes."""
    return min(float(np.sum(_taps(band, fs) ** 2)) * stride(band, fs), 1.0)


def noise(record: Record, band: Band) -> np.ndarray:
    """The variance that each output's white noise has left after the filter."""
    return scales.measure(record).noise * np.sum(_taps(band, record.fs) ** 2)
