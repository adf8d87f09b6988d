"""Fewer points that draw the same figure, so that no cost grows with the length of a record."""

import numpy as np


def envelope(x: np.ndarray, y: np.ndarray, bins: int = 500) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest sample of each bin, in order: a line that loses no peak."""
    if len(y) <= 3 * bins:
        return x, y
    width = -(-len(y) // bins)
    table = np.pad(y, (0, -len(y) % width), constant_values=np.nan).reshape(-1, width)
    missing = np.isnan(table)
    ends = [np.where(missing, np.inf, sign * table).argmin(axis=1) for sign in (1, -1)]
    rows = (np.sort(ends, axis=0).T + width * np.arange(len(table))[:, None]).ravel()
    return x[rows], y[rows]


def hull(
    x: np.ndarray, lower: np.ndarray, upper: np.ndarray, bins: int = 500
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A band on fewer points that still contains the whole band."""
    if len(x) <= 3 * bins:
        return x, lower, upper
    starts = np.linspace(0, len(x), bins, endpoint=False).astype(int)
    centres = (x[starts] + x[np.append(starts[1:], len(x)) - 1]) / 2
    return centres, np.fmin.reduceat(lower, starts), np.fmax.reduceat(upper, starts)


def scatter(x: np.ndarray, count: int = 1200) -> np.ndarray:
    """The rows to show of a cloud: a random few, and its ends, where a nonlinearity shows."""
    if len(x) <= count:
        return np.arange(len(x))
    order, ends = np.argsort(x), count // 12
    middle = np.random.default_rng(0).choice(order[ends:-ends], count - 2 * ends, replace=False)
    return np.concatenate([order[:ends], middle, order[-ends:]])


def density(quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A smooth density, from evenly spaced quantiles."""
    spread = np.subtract(*np.quantile(quantiles, [0.75, 0.25])) or quantiles.std()
    width = 0.25 * spread or 1e-9 * abs(quantiles[0]) or 1e-9
    # The smoothing must not suggest that a variance could be negative.
    low = max(quantiles[0] - 3 * width, 0.0 if quantiles[0] > 0 else -np.inf)
    x = np.linspace(low, quantiles[-1] + 3 * width, 120)
    bumps = np.exp(-0.5 * ((x[:, None] - quantiles) / width) ** 2)
    return x, bumps.mean(axis=1) / (width * np.sqrt(2 * np.pi))
