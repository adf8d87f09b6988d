"""The input between its samples, as one polynomial for each step."""

from functools import cache

import numpy as np
from scipy import signal, special

from lrf_pymc.errors import LrfError

HOLDS = ("bandlimited", "linear", "zero")
REACH = 32  # Samples on each side of the interpolation filter.
_KAISER = 10.0  # With that reach, flat to 1e-5 up to 0.45 of the sampling rate.
_TOLERANCE = 2e-4  # Misfit of the polynomials, as a share of the input's standard deviation.


def pieces(
    u: np.ndarray, hold: str, margin: float = 0.0, max_degree: int = 7, spare: int = 0
) -> np.ndarray:
    """Coefficients `c` (N, degree + 1, inputs) with `u(t + s) = sum_j c[t, j] s**j`.

    `s` is in samples. A band-limited input gets the lowest degree that matches its sinc
    interpolant for `s` from `-margin` to `1 + margin`, but for `spare` rows at each end. Always
    `c[:, 0] = u`.
    """
    if hold not in HOLDS:
        raise LrfError(f"Unknown hold {hold!r}: use one of {', '.join(HOLDS)}.")
    if hold == "zero" or u.size == 0:
        return np.ascontiguousarray(u[:, None, :], dtype=float)
    if hold == "linear":
        return np.stack([u, np.diff(u, axis=0, append=u[-1:])], axis=1)
    centred = u - u.mean(axis=0)
    padded = np.column_stack([extended(column) for column in centred.T])
    for degree in range(1, max_degree + 1):
        filters, misfit = _filters(degree, margin)
        worst = misfit[np.argmax(np.abs(misfit @ np.cos(0.3 * np.arange(2 * REACH + 1))))]
        own = slice(spare, len(u) - spare)
        if np.all(_apply(worst, padded)[own].std(axis=0) <= _TOLERANCE * u[own].std(axis=0)):
            break
    return np.stack([u, *(_apply(row, padded) for row in filters)], axis=1)


def _filters(degree: int, margin: float) -> tuple[np.ndarray, np.ndarray]:
    """The weights of the samples in each coefficient but the first, and in the error at each of
    some points of a step."""
    s = 0.5 + (0.5 + margin) * np.cos(np.pi * (np.arange(16) + 0.5) / 16)
    change, powers = _taps(s) - _taps(np.zeros(1)), s[:, None] ** np.arange(1, degree + 1)
    filters = np.linalg.lstsq(powers, change, rcond=None)[0]
    return filters, change - powers @ filters


def taps(hold: str, degree: int, margin: float) -> np.ndarray:
    """(degree + 1, 2 `REACH` + 1): the weights of the samples about a row in its `pieces`."""
    now, following = np.eye(2, 2 * REACH + 1, REACH)
    if hold == "bandlimited":
        return np.vstack([now, _filters(degree, margin)[0]])
    return np.array([now, following - now][: degree + 1])


def derivative(u: np.ndarray, fs: float, order: int) -> np.ndarray:
    """The first or second time derivative of a band-limited signal (N, channels)."""
    if order == 0:
        return u
    return _apply(_weights(order) * fs**order, np.column_stack([extended(x) for x in u.T]))


@cache
def _weights(order: int) -> np.ndarray:
    """Those with the least relative error. The sinc's own slopes have an absolute one, which would
    swamp the slight curvature of a finely sampled signal."""
    omega, k = np.linspace(0, np.pi, 513)[1:, None], np.arange(1, REACH + 1)
    gains = 2 * np.sin(k * omega) if order == 1 else 2 - 2 * np.cos(k * omega)
    care = np.where(omega < 0.9 * np.pi, 1.0, 1e-6)
    half = np.linalg.lstsq(care * gains / omega**order, care[:, 0], rcond=None)[0]
    return np.concatenate([(-1) ** order * half[::-1], [-2 * half.sum() * (order == 2)], half])


def slope(x: np.ndarray) -> np.ndarray:
    """At each sample of one signal, per sample, of the interpolant that `pieces` follows."""
    before, after = _taps(np.array([-1e-3, 1e-3]))
    return _apply((after - before) / 2e-3, extended(x)[:, None])[:, 0]


def means(x: np.ndarray) -> np.ndarray:
    """The mean of one band-limited signal from each sample to the next."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    return _apply(weights / 2 @ _taps((nodes + 1) / 2), extended(x)[:, None])[:, 0]


def _taps(s: np.ndarray) -> np.ndarray:
    """(len(s), 2 reach + 1): sinc weights for the value at `t + s`, in Kaiser's (1974) window."""
    distance = s[:, None] - np.arange(-REACH, REACH + 1)
    window = special.i0(_KAISER * np.sqrt(np.maximum(1 - (distance / (REACH + 2)) ** 2, 0)))
    taps = np.sinc(distance) * window
    return taps / taps.sum(axis=1, keepdims=True)


def _apply(taps: np.ndarray, padded: np.ndarray) -> np.ndarray:
    return np.column_stack([np.correlate(column, taps, "valid") for column in padded.T])


def extended(x: np.ndarray, rows: int = REACH) -> np.ndarray:
    """Continue both ends by linear prediction; zeros or a mirror would ring into the record."""
    mean = x.mean()
    before, after = (_predict(end[-1024:] - mean, rows) + mean for end in (x[::-1], x))
    return np.concatenate([before[::-1], x, after])


def _predict(x: np.ndarray, rows: int) -> np.ndarray:
    """By the method of Burg (1975), whose predictor is always stable."""
    ahead, behind, a = x[1:], x[:-1], np.ones(1)
    for _ in range(min(24, len(x) // 4)):
        energy = ahead @ ahead + behind @ behind
        if energy <= 1e-12 * (x @ x):
            break
        k = -2 * (ahead @ behind) / energy
        ahead, behind = (ahead + k * behind)[1:], (behind + k * ahead)[:-1]
        a = np.append(a, 0.0) + k * np.append(a, 0.0)[::-1]
    if len(a) == 1:
        return np.full(rows, x[-1])
    past = signal.lfiltic([1.0], a, x[::-1])
    return signal.lfilter([1.0], a, np.zeros(rows), zi=past)[0]
