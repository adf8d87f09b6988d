"""The curved ridge between a latent force's variance and its length scale, made straight.

A record mostly fixes the force's spectral density near one frequency. So the sampler moves in the
logarithm of that, in place of the variance's. The change is a shear, with no Jacobian.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from lrf_pymc.compiled.jit import jitted
from lrf_pymc.dynamics.layout import Quantity
from lrf_pymc.latent.model import LatentModel
from lrf_pymc.latent.walls import edge

_ORDERS = {"matern12": 1, "matern32": 2, "matern52": 3}
#: A tangent serves a length scale whose logarithm has less sd than this.
_LOOSE = 0.5
#: The slope in the log variance that marks the crest, or the foot of an idle force's wall.
_FALL = -2.0


class Ridge(NamedTuple):
    """Of one element. The first two are the places of its logarithms among the coordinates."""

    variance: int
    ell: int
    order: int  # Of the kernel.
    aliased: float  # What aliasing adds to the length scale.
    frequency: float


@jitted(forceinline=True)
def lift(log_ell: float, order: float, aliased: float, frequency: float) -> tuple[float, float]:
    """The log variance of a Matérn force, less its log spectral density and a constant; and the
    slope of that."""
    ell = math.exp(log_ell)
    square = (frequency * ell) ** 2
    value = order * math.log1p(square) - math.log(ell + aliased)
    return value, 2 * order * square / (1 + square) - ell / (ell + aliased)


def find(model: LatentModel, mode: np.ndarray, covariance: np.ndarray) -> list[Ridge]:
    """Each with the slope that the Laplace approximation has, if both are logarithms."""
    priors = model.priors["sigma_f2"], model.priors["ell"]
    if not all(prior.logged and getattr(prior, "upper", None) is None for prior in priors):
        return []
    names = np.concatenate([[name] * len(model.priors[name].location) for name in model.free])
    # An accelerometer reads the force itself, and a very rough one as white noise.
    aliased = 0.5 * model.record.dt * (Quantity.acceleration in model.layout.sensors)
    order, found = _ORDERS[model.kernel], []
    for i, j in zip(*(np.flatnonzero(names == name) for name in ("sigma_f2", "ell")), strict=True):
        ell, slope = np.exp(mode[j]), covariance[i, j] / covariance[j, j]
        beyond = np.clip((slope + ell / (ell + aliased)) / (2 * order), 1e-3, 1 - 1e-3)
        found.append(Ridge(i, j, order, aliased, np.exp(special.logit(beyond) / 2) / ell))
    return found


def traced(
    ridge: Ridge, density: Callable[[np.ndarray], tuple], mode: np.ndarray, sd: float
) -> Ridge:
    """Refitted to points along the whole of it, if the log length scale's `sd` is wide.

    The tangent at the mode says little about where an idle joint's ridge bends. The `density`
    gives its logarithm and the gradient of that.
    """
    if sd < _LOOSE:
        return ridge

    def crest(log_ell: float) -> float:
        def below(log_variance: float) -> bool:
            x = mode.copy()
            x[[ridge.ell, ridge.variance]] = log_ell, log_variance
            return density(x)[1][ridge.variance] > _FALL

        return edge(below, mode[ridge.variance] - 32, mode[ridge.variance] + 32, 9)

    lengths = mode[ridge.ell] + sd * np.linspace(-2.5, 2.5, 5)
    heights = np.array([crest(x) for x in lengths])

    def misfit(logs: np.ndarray) -> np.ndarray:
        left = heights - [lift(x, float(ridge.order), *np.exp(logs))[0] for x in lengths]
        return left - left.mean()

    start = np.array([lengths[0], -lengths[2]])
    logs = optimize.least_squares(misfit, start, bounds=(start - 20, start + 20)).x
    return ridge._replace(aliased=math.exp(logs[0]), frequency=math.exp(logs[1]))


def sheared(ridges: Sequence[Ridge], x: np.ndarray, sign: int) -> tuple[np.ndarray, np.ndarray]:
    """The point with each `lift` added or taken away, and the slopes of that along each axis."""
    x, slopes = x.copy(), np.eye(len(x))
    for variance, ell, *curve in ridges:
        value, slope = lift(float(x[ell]), *map(float, curve))
        x[variance] += sign * value
        slopes[ell, variance] = sign * slope
    return x, slopes
