"""Walls in a posterior, and coordinates in which they are slopes.

Where a record only bounds a scale from above, its logarithm has a long tail and then falls like
`-exp(x)`. NUTS diverges there, unless its steps are short everywhere. So above a knee the sampler
moves in a power of the scale itself, along which the fall is quadratic:

    x = knee + width log(softplus((w - knee) / width))
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lrf_pymc.compiled.jit import jitted

#: The log density of a normal falls by these, at two and at four sds.
_NEAR, _FAR = 2.0, 8.0
#: A wall gets to the second within this many times as far as to the first.
_STEEP = 1.75
#: No coordinate with less sd than this has room for one.
_LOOSE = 0.25


class Walls(NamedTuple):
    """For each coordinate. With no width, `x` is `w`."""

    knee: np.ndarray
    width: np.ndarray

    def _softplus(self, x: np.ndarray) -> np.ndarray:
        return np.exp(
            np.clip((x - self.knee) / np.where(self.width, self.width, np.inf), -700, 700)
        )

    def coordinates(self, x: np.ndarray) -> np.ndarray:
        """`w`"""
        size = self._softplus(x)
        return np.where(self.width, self.knee + self.width * (size + np.log(-np.expm1(-size))), x)

    def slope(self, x: np.ndarray) -> np.ndarray:
        """Of `x` in `w`."""
        size = self._softplus(x)
        return np.where(self.width, -np.expm1(-size) / size, 1.0)


@jitted(forceinline=True)
def bent(w: float, knee: float, width: float) -> tuple[float, float, float]:
    """`x`, its slope in `w`, and the slope of the logarithm of that."""
    if width == 0 or w < knee - 30 * width:
        return w, 1.0, 0.0
    above = (w - knee) / width
    softplus = max(above, 0.0) + math.log1p(math.exp(-abs(above)))
    rise = 1 / (1 + math.exp(-above))
    return knee + width * math.log(softplus), rise / softplus, (1 - rise - rise / softplus) / width


def find(
    density: Callable[[np.ndarray], float],
    mode: np.ndarray,
    covariance: np.ndarray,
    logged: np.ndarray,
) -> Walls:
    """Upwards along each `logged` coordinate, which the others follow as they would in a normal."""
    walls, peak = Walls(mode.copy(), np.zeros(len(mode))), density(mode)

    def reach(i: np.integer, fall: float) -> float:
        line, sd = covariance[i] / covariance[i, i], covariance[i, i] ** 0.5
        return edge(lambda far: density(mode + far * line) > peak - fall, 0.0, 8 * sd, 7)

    for i in np.flatnonzero(logged & (np.diag(covariance) > _LOOSE**2)):
        near, far = reach(i, _NEAR), reach(i, _FAR)
        if far < _STEEP * near:
            # Over this distance, the fall grows by a factor of e.
            scale = max(far - near, 0.05 * near) / np.log(_FAR / _NEAR)
            walls.knee[i], walls.width[i] = mode[i] + near - 2 * scale, 2 * scale
    return walls


def edge(holds: Callable[[float], bool], low: float, high: float, halvings: int) -> float:
    """Where something stops holding, by bisection. That is an end, if it never does or never
    holds: unlike a root finder, this needs no change of sign."""
    for _ in range(halvings):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return (low + high) / 2
