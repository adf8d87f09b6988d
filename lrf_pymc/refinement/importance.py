"""Posterior draws for stage 3: a Laplace approximation, corrected by importance sampling.

Pareto smoothing stabilises the weights and says when they cannot be trusted. The proposal is
then moved towards the weighted draws, and tried again, as in Cornuet, Marin, Mira and Robert
(2012), "Adaptive multiple importance sampling".
"""

from collections.abc import Callable
from math import ceil
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg, special

from lrf_pymc import compat
from lrf_pymc.compiled.lanes import WIDTH
from lrf_pymc.dynamics.disturbances import LENGTH_SCALE, RESIDUAL
from lrf_pymc.refinement.optimise import Mode, local
from lrf_pymc.refinement.scores import Scores

#: The proposal is adapted after each of so many parts of the draws that are wanted,
_PARTS = 3
#: until there are so many times as many.
_MOST = 10
#: Above this Pareto k the weights cannot be trusted.
RELIABLE = 0.7
#: Nor under this effective size, unless few draws were wanted.
_LEAST = 100


def enough(ess: float, count: int) -> bool:
    return ess >= min(_LEAST, 0.4 * count)


class Draws(NamedTuple):
    """Equally weighted coordinates, with their log-likelihoods and the weights' diagnostics."""

    x: np.ndarray
    loglik: np.ndarray
    pareto_k: float
    ess: float
    inflation: float
    stats: xr.Dataset | None = None  # Of NUTS, whose chains are then end to end in `x`.
    brief: bool = False


class _Proposal:
    """`x = centre + root e`, with `root` lower triangular in the order `order`.

    The scales of the residual force, and any other loose ones, come first and have heavy tails,
    since the data often bound them on one side only. The rest are close to normal given those.
    """

    def __init__(self, centre: np.ndarray, covariance: np.ndarray, freedom: np.ndarray) -> None:
        self.centre, self.order = centre, np.argsort(freedom, kind="stable")
        self.root = np.linalg.cholesky(covariance[np.ix_(self.order, self.order)])
        self.freedom = freedom[self.order]

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        e = rng.standard_t(self.freedom, (count, len(self.centre)))
        return self.centre + (e @ self.root.T)[:, np.argsort(self.order)]

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """But for a constant, which depends only on the tails."""
        e = linalg.solve_triangular(self.root, (x - self.centre)[:, self.order].T, lower=True).T
        tails = np.log1p(e**2 / self.freedom) @ (self.freedom + 1) / 2
        return -tails - np.log(np.diag(self.root)).sum()


def sample(
    mode: Mode, count: int, rng: np.random.Generator, cores: int | None, tell: Callable[[int], None]
) -> Draws:
    """Aim at an effective sample size of 40% of `count`."""
    posterior, inflation = mode.posterior, mode.posterior.inflation
    covariance = inflation * local(posterior, mode.x).covariance()
    heavy = posterior.logged & (np.diag(covariance) > 0.1**2)
    heavy |= [key.kind in (RESIDUAL, LENGTH_SCALE) for key in posterior.free]
    kinds = ((key.kind, posterior.priors[key].family) for key in posterior.free)
    scores = Scores(mode.x, np.array([x == (RESIDUAL, "positive") for x in kinds]))
    freedom = np.where(heavy, 5.0, 30.0)
    # A score needs its tail too. Each wastes draws as 1 / freedom², so many share that waste.
    freedom[scores.scored] *= np.sqrt(scores.scored.sum())
    centre, covariance = scores.normal(covariance)
    proposals = [_Proposal(centre, covariance, freedom)]
    e, loglik = np.empty((0, len(mode.x))), np.empty(0)
    for _ in range(_MOST * _PARTS):
        new = proposals[-1].draw(rng, WIDTH * ceil(count / _PARTS / WIDTH))
        x, jacobian = scores.coordinates(e := np.vstack([e, new]))
        loglik = np.append(loglik, posterior.loglik(x[len(loglik) :], cores))
        tell(len(x))
        # Every draw so far counts, as one from the mixture of all the proposals.
        mixture = np.logaddexp.reduce([p.log_density(e) for p in proposals]) - jacobian
        ratios = np.nan_to_num(loglik / inflation + posterior.log_prior(x) - mixture, nan=-np.inf)
        ratios = np.maximum(ratios - ratios.max(), -1e12)
        weights, k = compat.psis(np.maximum(ratios, -700.0))
        ess = 1 / np.sum(weights**2)
        if k < RELIABLE and ess > 0.4 * count and len(x) >= count:
            break
        centre, covariance = _adapt(e, ratios, centre, covariance)
        proposals.append(_Proposal(centre, covariance, freedom))
    if not enough(ess, count):
        # A few draws would give intervals of no width. These lean towards the proposal instead.
        weights = _tempered(ratios, min(_LEAST, 0.4 * count))
    picks = np.searchsorted(np.cumsum(weights), (rng.random() + np.arange(count)) / count)
    picks = rng.permutation(np.minimum(picks, len(x) - 1))
    return Draws(x[picks], loglik[picks], float(k), float(ess), inflation)


def _tempered(ratios: np.ndarray, ess: float) -> np.ndarray:
    """The weights, at the highest power that leaves them this effective size."""
    for power in 0.8 ** np.arange(60):
        weights = special.softmax(power * ratios)
        if 1 / np.sum(weights**2) > ess:
            break
    return weights


def _adapt(
    x: np.ndarray, ratios: np.ndarray, centre: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Weighted moments, tempered and shrunk so that a few lucky draws cannot decide them. The
    old covariance counts as no fewer draws than it has entries, lest their noise add up."""
    size = x.shape[1]
    weights = _tempered(ratios, min(3 * size, len(x) / 4))
    mean, ess = weights @ x, 1 / np.sum(weights**2)
    trust, share = ess / (ess + 2 * size), ess / (ess + size * max(2, size / 2))
    scatter = (x - mean).T @ (weights[:, None] * (x - mean))
    return centre + trust * (mean - centre), covariance + share * (1.1 * scatter - covariance)
