"""The mode of a stage 3 posterior, by Fisher scoring with the damping of Marquardt (1963)."""

from copy import copy
from typing import NamedTuple

import numpy as np

from lrf_pymc.dynamics import RESIDUAL, Form, Point, scales
from lrf_pymc.dynamics.instruments.delay import DELAY
from lrf_pymc.errors import LrfError
from lrf_pymc.refinement.posterior import Directions, Posterior, Quadratic, quadratic

# One pass of the filter tries all of these (damping, length) at once.
_TRIALS = [(0.0, length) for length in (1, 0.7, 0.4, 0.15, 0.03, 1.5, 2.5)]
_TRIALS += [(damping, 1) for damping in (1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1, 10, 1e3)]
#: A climb is not expected to gain over so many times what its last steps did, or what the next one
#: promises. A promise is far too little near a saddle, or while the noise has yet to shrink.
_GAINED, _PROMISED = 10, 50


class Mode(NamedTuple):
    posterior: Posterior
    x: np.ndarray
    loglik: float

    @property
    def form(self) -> Form:
        return self.posterior.form

    @property
    def point(self) -> Point:
        return self.posterior.point(self.x)

    def inflation(self, shape: Quadratic | None = None) -> float:
        """The factor by which the likelihood overstates the data; `shape` is its `local` one."""
        shape = shape or local(self.posterior, self.x)
        found = shape.inflation(self.posterior.mechanical) * self._echo(len(shape.blocks))
        return max(found, 1 / self.posterior.problem.data.passed)

    def _echo(self, stretches: int) -> float:
        """Under a periodic input a law's errors come round again, and are then no news. This is
        the design effect of Kish (1965), for `stretches` that are otherwise taken as fresh."""
        data = self.posterior.problem.data
        if not data.period:
            return 1.0
        error, variance = self.posterior.errors(self.x, data.main)
        again = scales.likeness(error / np.sqrt(variance))[data.period] - 3 / len(error) ** 0.5
        return float(1 + (min(len(error) / data.period, stretches) - 1) * np.fmax(again, 0.0))

    @property
    def converged(self) -> bool:
        """Whether the slope puts the true mode within a posterior sd of here.

        A climb also ends where its line search stalls, which says nothing of the slope.
        """
        if not np.isfinite(self.loglik):
            return False
        shape = local(self.posterior, self.x)
        return bool(2 * shape.promise() < max(self.inflation(shape), self.posterior.inflation))


def maximise(
    posterior: Posterior,
    starts: list[Point],
    tolerance: float = 0.05,
    rival: float = -np.inf,
    rounds: int = 60,
) -> Mode:
    """Climb from the best of the starts, giving up once `rival` is plainly out of reach.

    Each start is also tried with a larger residual force. That keeps the filter on the data
    while the law is still poor, and the force then shrinks as the law improves.
    """
    residual = np.array([key.kind == RESIDUAL for key in posterior.free])
    x = np.array([posterior.coordinates(start) for start in starts])
    x = np.vstack(
        [x + boost * residual for boost in (0.0, 1.5, 3.0, 5.0)[: 1 + 3 * residual.any()]]
    )
    loglik, value = -np.inf, -np.inf
    best, gains = x[0], [np.inf]
    for left in reversed(range(rounds)):
        logliks = posterior.loglik(x)
        priors = posterior.inflation * posterior.log_prior(x)
        values = np.nan_to_num(logliks + priors, nan=-np.inf, neginf=-np.inf)
        winner = int(np.argmax(values))
        if not values[winner] > value:
            break
        gains.append(values[winner] - value)
        best, loglik, value = x[winner], float(logliks[winner]), values[winner]
        if not left or gains[-1] < tolerance or loglik + _GAINED * max(gains[-2:]) < rival:
            break
        promise = (shape := local(posterior, best)).promise()
        if promise < tolerance or loglik + _PROMISED * promise < rival:
            break
        x = best + _steps(posterior, shape)
    return Mode(posterior, best, loglik)


def _closeness(form: Form) -> float:
    """The gain in score at which a last climb ends. A long simulation creeps on for ever."""
    return 0.05 if form.free else 0.005


def settled(posterior: Posterior, start: Point, inflation: float = 1.0) -> Mode:
    """The mode, as closely as sampling needs it if it is to be tempered by an `inflation`."""
    mode = maximise(posterior, [start], _closeness(posterior.form) * inflation)
    if not np.isfinite(mode.loglik):
        raise LrfError(
            "The chosen law blows up on the whole record: fit a shorter stretch (--rows)."
        )
    return mode


def tempered(mode: Mode, inflation: float | None = None) -> Mode:
    """Where the record shows that the model overstates its information, the likelihood is divided
    by that factor. That widens the intervals, and gives the priors more of a say."""
    if (inflation := inflation or mode.inflation()) == 1:
        return mode
    posterior = copy(mode.posterior)
    posterior.inflation = inflation
    return maximise(posterior, [mode.point], _closeness(mode.form) * inflation)


def local(posterior: Posterior, x: np.ndarray) -> Quadratic:
    every = Directions(posterior, x, range(len(x)))
    return posterior.remembered("quadratic", x, lambda: quadratic([every]))


def _steps(posterior: Posterior, shape: Quadratic) -> np.ndarray:
    norms = np.sqrt(np.diag(shape.curvature))
    values, vectors = np.linalg.eigh(shape.curvature / np.outer(norms, norms))
    pull = vectors.T @ (shape.slope / norms)
    values = np.maximum(values, 1e-14)
    steps = np.array([length * vectors @ (pull / (values + damp)) for damp, length in _TRIALS])
    limit = np.where(posterior.logged, 2.0, np.inf)
    if DELAY in posterior.free:
        # Each other whole sample of delay among the trials costs a pass of the filter.
        sample = posterior.problem.estimate.dt / posterior.priors[DELAY].scale
        limit[posterior.free.index(DELAY)] = max(sample, 0.3)
    return np.clip(steps / norms, -limit, limit)
