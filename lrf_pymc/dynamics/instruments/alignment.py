"""Polarity and delay, from how the outputs' spectra follow the input's.

Each output is matched with the input through one resonance, at every lag at once. Each frequency
counts against the output's own power there, so that the resonance, at which half a period of
delay passes for a reversal, does not outweigh the band about it.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from lrf_pymc.dynamics.layout import GROUND, Layout
from lrf_pymc.dynamics.scales import filled, liveliest
from lrf_pymc.records import Record

_ROWS = 2**18
#: Lags are tried at this many places in each sample, and up to this share of the record.
_FINE, _LONGEST = 4, 0.1
#: By how much a match must beat that of a sound channel, in what it leaves unexplained.
_CLEAR = 0.9


class Match(NamedTuple):
    sign: int
    lag: float  # In rows.


def _smooth(power: np.ndarray) -> np.ndarray:
    return np.maximum(
        ndimage.uniform_filter1d(power, max(len(power) // 128, 9)), 1e-12 * power.max()
    )


def matches(record: Record, layout: Layout) -> list[Match]:
    """One for each output. Where nothing is clearly better, it is `Match(1, 0)`."""
    record = record[liveliest(record, _ROWS)]
    outputs, rows = filled(record.y).T, len(record)
    size = fft.next_fast_len(int(1.2 * rows), real=True)
    inputs = record.u - record.u.mean(axis=0)
    # The ground pushes a mass the other way, but an absolute accelerometer follows it.
    signs = [-1 if at == GROUND and not layout.absolute else 1 for at in layout.forced]
    U = fft.rfft(inputs @ signs, size)
    driven = _smooth(np.abs(U) ** 2)
    bins = np.flatnonzero(driven > 1e-3 * driven.max())
    bins = bins[bins > 3]
    if len(bins) < 8:
        return [Match(1, 0.0)] * len(outputs)
    orders = [int(sensor) * (not layout.absolute) for sensor in layout.sensors]
    if not layout.single:
        # Only up to the first mode do all the masses move as one.
        firsts = sorted(
            _first_mode(*pair, driven, bins, size) for pair in zip(outputs, orders, strict=True)
        )
        bins = bins[: max(np.searchsorted(bins, 1.4 * firsts[len(firsts) // 2]), 8)]
    found = []
    for y, order in zip(outputs, orders, strict=True):
        Y = fft.rfft(y - y.mean(), size)
        power = _smooth(np.abs(Y) ** 2)
        found.append(_best(U[bins], Y[bins], power[bins], bins, order, size, rows))
    return found


def _first_mode(y: np.ndarray, order: int, driven: np.ndarray, bins: np.ndarray, size: int) -> int:
    """The bin of the first peak of the mobility that is not far below the highest."""
    power = _smooth(np.abs(fft.rfft((y - y.mean()) * np.hanning(len(y)), size)) ** 2)
    gain = np.maximum(power - 4 * np.quantile(power, 0.1), 0) / (driven + 0.1 * driven.max())
    mobility = gain[bins] / bins ** (2.0 * order - 2)
    rise = bins[np.argmax(mobility >= 0.3 * mobility.max())]
    return int(bins[np.argmax(mobility * (bins <= 1.4 * rise))])


def _best(
    U: np.ndarray,
    Y: np.ndarray,
    power: np.ndarray,
    band: np.ndarray,
    order: int,
    size: int,
    rows: int,
) -> Match:
    s, Y = 1j * band, Y / np.sqrt(power)
    length = fft.next_fast_len(2 * _FINE * int(band[-1]) + 2, real=True)
    lags = fft.fftfreq(length, 1 / size)
    allowed, sound = np.abs(lags) <= _LONGEST * rows + 1, np.abs(lags) <= max(0.5, lags[1] / 2)
    # A periodic input matches again a period later.
    thrift = allowed * (1 - 0.02 * np.abs(lags) / (_LONGEST * rows + 1))

    def correlation(frequency: float, damping: float) -> np.ndarray:
        model = U * s**order / (s**2 + 2 * damping * frequency * s + frequency**2) / np.sqrt(power)
        cross = np.zeros(length // 2 + 1, dtype=complex)
        cross[band] = Y * model.conj() / (np.linalg.norm(Y) * np.linalg.norm(model))
        return fft.irfft(cross, length) * (length / 2)

    def scan(trials: list[tuple[float, float]]) -> list[tuple[float, float, float, float, float]]:
        """The best match, its signed value, its lag, the sound match, and the frequency."""
        results = []
        for frequency, damping in trials:
            r = correlation(frequency, damping)
            at = int(np.argmax(np.abs(r) * thrift))
            before, top, after = r[at - 1], r[at], r[(at + 1) % length]
            shift = np.clip(0.5 * (before - after) / (before - 2 * top + after + 1e-300), -1, 1)
            results.append((abs(top), top, lags[at] + shift * lags[1], r[sound].max(), frequency))
        return results

    grid = np.geomspace(0.5 * band[0], 2 * band[-1], 28)
    coarse = scan([(f, z) for f in grid for z in (0.15, 0.7)])
    centres = {max(coarse)[4], max(coarse, key=lambda each: each[3])[4]}
    steps = (grid[1] / grid[0]) ** np.linspace(-0.7, 0.7, 9)
    every = coarse + scan([(f * k, z) for f in centres for k in steps for z in (0.03, 0.1, 0.3)])
    (_, top, lag, *_), plain = max(every), max(0.0, *(each[3] for each in every))
    chance = 2 * np.log(len(every) * length) / len(band)
    if 1 - top**2 > _CLEAR * (1 - plain**2) or top**2 - plain**2 < chance:
        return Match(1, 0.0)
    return Match(int(np.sign(top)), float(lag))
