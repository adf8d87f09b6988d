"""What a simulation returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

Z95 = 1.959964


@dataclass(frozen=True, repr=False)
class Band:
    """A mean over posterior draws and its central 95% band. If they were asked for, `paths` has
    the draws themselves, along a first axis."""

    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    paths: np.ndarray | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        paths = "" if self.paths is None else f", with {len(self.paths)} paths"
        return f"{type(self).__name__}(mean, lower and upper of shape {self.mean.shape}{paths})"

    def shifted(self, by: np.ndarray) -> Self:
        every = {name: getattr(self, name) for name in ("mean", "lower", "upper", "paths")}
        return replace(self, **{name: x + by for name, x in every.items() if x is not None})


def pooled(bands: Sequence[Band], draws: Sequence[int]) -> Band:
    """Of a mixture, with so many `draws` from each. Either half of the band adds the spread of
    the means to the mean square of its widths."""
    if len(bands) == 1:
        return bands[0]
    mean = np.average([band.mean for band in bands], axis=0, weights=draws)

    def half(edge: str) -> np.ndarray:
        squares = [(getattr(b, edge) - b.mean) ** 2 + (Z95 * (b.mean - mean)) ** 2 for b in bands]
        return np.sqrt(np.average(squares, axis=0, weights=draws))

    kept = [band.paths for band in bands if band.paths is not None]
    paths = np.concatenate(kept) if kept else None
    return Band(mean, mean - half("lower"), mean + half("upper"), paths=paths)


@dataclass(frozen=True, repr=False)
class Simulation(Band):
    """What the sensors would read: (N,) for one, else (N, outputs).

    The band is predictive: it covers the parameters, the noise and the residual force.
    `true` is what flawless sensors would read, and `z` the displacement of every mass, or of
    every point of given shapes, with a sensor or without. Their bands cover the parameters only. Of
    `draws` draws, `diverged` blew up and were left out.
    """

    time: np.ndarray
    z: Band
    draws: int
    diverged: int
    warnings: tuple[str, ...]
    true: Band = Band(*np.empty((3, 0)))  # noqa: RUF009

    def __repr__(self) -> str:
        lines = [f"{super().__repr__()} from {self.draws} draws, of which {self.diverged} blew up"]
        return "\n".join([*lines, *(f"! {warning}" for warning in self.warnings)])

    def rmse(self, measured: ArrayLike, skip: int = 0) -> np.ndarray:
        """Against a `measured` response, for each output, leaving out the first `skip` rows."""
        error = np.reshape(measured, self.mean.shape) - self.mean
        return np.sqrt(_mean(error[skip:] ** 2))

    def nmse(self, measured: ArrayLike, skip: int = 0) -> np.ndarray:
        """The mean squared error, in percent of the variance of `measured`, after `skip` rows."""
        return nmse(np.reshape(measured, self.mean.shape)[skip:], self.mean[skip:])


@np.errstate(all="ignore")
def _mean(x: np.ndarray) -> np.ndarray:
    return np.nansum(x, axis=0) / np.sum(~np.isnan(x), axis=0)


@np.errstate(all="ignore")
def nmse(measured: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """Each column's mean squared error, in percent of its variance. Gaps are left out."""
    return 100 * _mean((measured - estimate) ** 2) / _mean((measured - _mean(measured)) ** 2)
