"""Samples from their neighbours on both sides, by an autoregressive model of the signal.

Janssen, Veldhuis and Vries (1986), "Adaptive interpolation of discrete-time signals that can be
modeled as autoregressive processes".
"""

import numpy as np
from scipy import linalg, signal

from lrf_pymc.dynamics.scales import filled

_MOST = 30_000


def _whitener(x: np.ndarray) -> np.ndarray:
    """The filter that whitens `x` best, from its leading 1."""
    order = int(np.clip(len(x) // 20, 2, 24))
    lagged = np.lib.stride_tricks.sliding_window_view(x, order + 1)[:: 1 + len(x) // _MOST]
    gram = lagged.T @ lagged
    gram += (1e-12 * gram[0, 0] + 1e-300) * np.eye(order + 1)
    return np.append(-np.linalg.solve(gram[:-1, :-1], gram[:-1, -1]), 1.0)[::-1]


def _weights(a: np.ndarray) -> np.ndarray:
    return np.correlate(a, a, "full") / (a @ a)


def _surprise(x: np.ndarray, a: np.ndarray) -> np.ndarray:
    """Each end is continued by the model, so a sample near it is judged from the other side."""
    nothing = np.zeros(len(a) - 1)
    before, after = (
        signal.lfilter([1.0], a, nothing, zi=signal.lfiltic([1.0], a, end[: len(nothing)]))[0]
        for end in (x, x[::-1])
    )
    return np.convolve(np.concatenate([before[::-1], x, after]), _weights(a), "valid")


def bridged(x: np.ndarray, unknown: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`x` with its `unknown` samples estimated; and how far each sample then lies from where
    the others put it."""
    mean, rows = x[~unknown].mean(), np.flatnonzero(unknown)
    x = filled(np.where(unknown, np.nan, x - mean)[:, None])[:, 0]
    for _ in range(3 if len(rows) else 1):
        weights = _weights(a := _whitener(x))
        order = len(weights) // 2
        if len(rows):
            table, bands = np.append(weights[order:], 0.0), np.zeros((order + 1, len(rows)))
            for offset in range(min(order + 1, len(rows))):
                apart = rows[offset:] - rows[: len(rows) - offset]
                bands[offset, : len(apart)] = table[np.minimum(apart, order + 1)]
            bands[0] += 1e-10
            pull = _surprise(x, a)[rows]
            x[rows] -= linalg.solveh_banded(bands[: len(rows)], pull, lower=True)
    return x + mean, _surprise(x, a)
