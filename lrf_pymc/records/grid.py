"""The uniform grid behind time stamps that may be rounded, jittered or missing."""

import dataclasses
from collections.abc import Callable

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.records.messages import quote

# A dropped row moves the later stamps by a whole step, so any smaller scatter is not one.
_SCATTER = 0.9
IGNORE_TIME = "--time none with --fs"


@dataclasses.dataclass(frozen=True)
class Grid:
    """Stamps lie within a band `scatter` wide about ``index * step``. None counts 0, 1, 2...

    If the clock `wanders`, they lie about a smooth curve instead.
    """

    step: float
    scatter: float
    span: float
    index: np.ndarray | None = None
    wanders: bool = False

    @property
    def tolerance(self) -> float:
        """The relative error that the step may have."""
        return self.scatter / self.span


def is_ramp(values: np.ndarray) -> bool:
    """Whether values rise as time does, allowing for rounding, gaps and a few fresh starts."""
    t = values[np.abs(values) < 1e30]
    if len(t) < 3 or np.sum(t[1:] < t[:-1]) > min(3, len(t) // 20):
        return False
    lag = max(len(t) // 8, 1)
    for rises in (np.diff(t), t[lag:] - t[:-lag]):
        usual = np.median(rises)
        if np.mean(np.abs(rises - usual) < 0.2 * usual) > 0.75:
            return True
    return False


def find_grid(
    t: np.ndarray,
    name: str,
    where: Callable[[int], str],
    expected: Callable[[float], bool],
) -> Grid:
    """The grid of two or more stamps. `expected(step)` says if a known rate has that step."""
    steps = np.diff(t)
    if steps.min() < 0:
        row = int((steps < 0).argmax()) + 1
        raise LrfError(
            f"Time {quote(name)} runs backwards in {where(row)}, from {quote(t[row - 1])} to "
            f"{quote(t[row])}; keep one run with --rows, or ignore it by {IGNORE_TIME}."
        )
    if steps.min() == 0:
        if coarse := _few_digits(t, repeats=True) or _coarse(t, steps):
            return coarse
        row = int(steps.argmin()) + 1
        raise LrfError(
            f"Time {quote(name)} repeats the value {quote(t[row])} in {where(row)}; "
            f"remove repeated rows, or ignore it by {IGNORE_TIME}."
        )
    plain = _fit(t, None)
    if steps.max() < 1.4 * steps.min() and plain.scatter < _SCATTER * plain.step:
        return plain
    if short := _few_digits(t, repeats=False):
        return short
    usual = float(np.quantile(steps, 0.5, method="lower"))
    gapped = _with_gaps(t, steps, usual)
    if gapped and gapped.index is not None and gapped.scatter < 0.2 * gapped.step:
        # Stamps of 1 or 2 ms apart are 1 kHz with rows dropped, or a lower rate rounded.
        skips = np.flatnonzero(steps > 1.5 * usual)
        rounded = plain.scatter < 1.05 * usual and steps.max() < 2.5 * usual
        if expected(gapped.step) or len(skips) < 3 or not (rounded or _periodic(skips)):
            return gapped
        if rounded and (expected(plain.step) or len(skips) > 0.15 * len(steps)):
            return plain
        both = f", or if it is both, ignore it by {IGNORE_TIME}"
        raise LrfError(
            f"Time {quote(name)} skips a step at even intervals, first in "
            f"{where(int(skips[0]) + 1)}, which may be rounding or "
            f"dropped rows; give the true rate with --fs{'' if rounded else both}."
        )
    if plain.scatter < _SCATTER * plain.step:
        return plain
    # Rounding blurs single steps, but not the mean of several.
    lag = min(16, len(steps))
    blurred = _with_gaps(t, steps, float(np.median(t[lag:] - t[:-lag])) / lag)
    if grid := min(filter(None, (gapped, blurred)), key=lambda g: g.scatter, default=None):
        return grid
    if grid := wandering(t):
        return grid
    row = int(np.abs(steps - usual).argmax()) + 1
    raise LrfError(
        f"Time {quote(name)} is not uniform: it steps by {steps[row - 1]:.6g} in {where(row)} and "
        f"usually by {usual:.6g}; resample the data, or ignore it by {IGNORE_TIME}."
    )


def _periodic(skips: np.ndarray) -> bool:
    """Whether most skips come evenly, as they do when rounded stamps also lose a few rows."""
    spacing = np.diff(skips)
    return len(skips) >= 10 and bool(np.mean(np.abs(spacing - np.median(spacing)) <= 1) > 0.8)


def _fit(t: np.ndarray, index: np.ndarray | None) -> Grid:
    x = np.arange(len(t), dtype=np.float64) if index is None else index.astype(np.float64)
    x -= x.mean()
    rest = t - t[0]
    step = float(x @ rest / (x @ x))
    x *= step
    rest -= x
    return Grid(step, float(np.ptp(rest)), float(t[-1] - t[0]), index)


def _with_gaps(t: np.ndarray, steps: np.ndarray, step: float) -> Grid | None:
    if t[-1] - t[0] > 1e15 * step:
        return None
    single = np.rint(steps / step) == 1
    if single.mean() < 0.5:
        return None
    counts = np.rint(steps / steps[single].mean()).astype(np.int64)
    if counts.min() < 1:
        return None
    grid = _fit(t, np.concatenate([[0], np.cumsum(counts)]) if counts.max() > 1 else None)
    return grid if grid.scatter < _SCATTER * grid.step else None


def _coarse(t: np.ndarray, steps: np.ndarray) -> Grid | None:
    """The grid under a clock that ticks more slowly than the samples come."""
    ticks = np.flatnonzero(steps) + 1
    if len(ticks) < 2 or len(steps) - len(ticks) < 3:
        return None
    # Each tick is seen less than one sample late, which bounds the scatter as in `find_grid`.
    grid = _fit(t[ticks], ticks)
    runs = np.diff(ticks)
    lengths = np.unique(runs, return_counts=True)[1]
    stray = len(lengths) == 2 and lengths.min() < 3 and len(runs) > 20
    ends = max(ticks[0], len(t) - ticks[-1])
    if grid.scatter > 1.05 * grid.step or stray or ends > runs.max() + 1:
        return None
    return dataclasses.replace(grid, index=None)


def _few_digits(t: np.ndarray, repeats: bool) -> Grid | None:
    """The grid under stamps with a few significant digits, which coarsen as they grow."""
    step = float(t[-1] - t[0]) / (len(t) - 1)
    sample = t[:: len(t) // 500 + 1]
    digits = next((n for n in range(2, 8) if all(float(f"{x:.{n}g}") == x for x in sample)), 0)
    if not (digits and step and len(t) > 16):
        return None
    unit = np.maximum(10 ** (np.floor(np.log10(np.abs(t) + 1e-300)) + 1 - digits), step / 50)
    # With no finer stamps to go by, rounding cannot be told from dropped rows.
    if unit.min() == unit.max() or not (repeats or np.sum(unit < step / 5) > 8):
        return None
    rows = np.arange(len(t))
    for middles in (t, t + np.sign(t) * unit / 2):  # Rounded, or cut off.
        line = np.polynomial.Polynomial.fit(rows, middles, 1, w=1 / unit)
        fitted = float(line(1) - line(0))
        # Ties that all round one way tilt the line, so the simplest rate that fits is better.
        for slope in (1 / round_rate(fitted, unit.max() / (t[-1] - t[0])), fitted):
            rest = middles - slope * rows
            if np.max(rest - 0.55 * unit) < np.min(rest + 0.55 * unit):
                return Grid(slope, float(unit.max()), float(t[-1] - t[0]))
    return None


def wandering(t: np.ndarray) -> Grid | None:
    """The mean grid of a clock whose rate drifts by up to a fifth, and which may drop rows."""
    steps = np.diff(t)
    usual = float(np.median(steps))
    if len(t) < 32 or steps.min() < 0.2 * usual or t[-1] - t[0] > 1e15 * usual:
        return None
    usual = float(steps[steps < 1.75 * usual].mean())
    counts = np.where(steps < 1.75 * usual, 1, np.rint(steps / usual)).astype(np.int64)
    local = np.convolve(steps / counts, np.full(31, 1 / 31), "valid")
    if np.abs(local / usual - 1).max() > 0.2 or np.mean(counts > 1) > 0.2:
        return None
    index = np.concatenate([[0], np.cumsum(counts)])
    span = float(t[-1] - t[0])
    scatter = float(np.ptp(t - smoothed(t, index)))
    return Grid(span / int(index[-1]), scatter, span, index if counts.max() > 1 else None, True)


def smoothed(t: np.ndarray, index: np.ndarray | None) -> np.ndarray:
    """Stamps without their jitter."""
    from scipy.signal import savgol_filter

    line = (np.arange(len(t)) if index is None else index).astype(np.float64)
    line = t[0] + line * (t[-1] - t[0]) / line[-1]
    return np.asarray(line + savgol_filter(t - line, 31, 2))


def round_rate(step: float, tolerance: float) -> float:
    """The rate, or the period, with the fewest digits that the stamps allow."""
    for digits in range(1, 13):
        for rate in (float(f"{1 / step:.{digits}g}"), 1 / float(f"{step:.{digits}g}")):
            if abs(rate * step - 1) <= max(tolerance, 1e-8):
                return rate
    return 1 / step
