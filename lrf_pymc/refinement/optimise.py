"""The mode of a stage 3 posterior, by Fisher scoring with Levenberg-Marquardt damping."""

from typing import NamedTuple

import numpy as np

from lrf_pymc.laws.equation import split
from lrf_pymc.refinement.posterior import Posterior, Quadratic, quadratic
from lrf_pymc.refinement.problem import Point

# One pass of the filter tries all of these (damping, length) at once.
_TRIALS = [
    (0, 1),
    (0, 0.7),
    (0, 0.4),
    (0, 0.15),
    (0, 0.03),
    (0, 1.5),
    (0, 2.5),
    (1e-7, 1),
    (1e-5, 1),
    (1e-4, 1),
    (1e-3, 1),
    (1e-2, 1),
    (0.1, 1),
    (1, 1),
    (10, 1),
    (1e3, 1),
]


class Mode(NamedTuple):
    posterior: Posterior
    x: np.ndarray
    loglik: float
    converged: bool

    @property
    def point(self) -> Point:
        return self.posterior.point(self.x)


def maximise(
    posterior: Posterior, starts: list[Point], tolerance: float = 0.05, rival: float = -np.inf
) -> Mode:
    """Climb from the best of the starts, giving up once `rival` is plainly out of reach.

    Each start is also tried with a larger residual force. That keeps the filter on the data
    while the law is still poor, and the force then shrinks as the law improves.
    """
    residual = np.array([split(name)[0] == "residual" for name in posterior.free])
    x = np.array([posterior.coordinates(start) for start in starts])
    x = np.vstack([x + boost * residual for boost in (0.0, 1.5, 3.0, 5.0)])
    loglik, value = -np.inf, -np.inf
    best, gains = x[0], [np.inf]
    for _ in range(60):
        logliks = posterior.loglik(x)
        values = np.nan_to_num(logliks + posterior.log_prior(x), nan=-np.inf, neginf=-np.inf)
        winner = int(np.argmax(values))
        if not values[winner] > value:
            return Mode(posterior, best, loglik, np.isfinite(loglik))
        gains.append(values[winner] - value)
        best, loglik, value = x[winner], float(logliks[winner]), values[winner]
        if gains[-1] < tolerance:
            return Mode(posterior, best, loglik, True)
        if loglik + 10 * max(gains[-2:]) < rival:
            break
        x = best + _steps(posterior, local(posterior, best))
    return Mode(posterior, best, loglik, False)


def local(posterior: Posterior, x: np.ndarray) -> Quadratic:
    return quadratic([(posterior, x, range(len(x)))])


def _steps(posterior: Posterior, shape: Quadratic) -> np.ndarray:
    norms = np.sqrt(np.diag(shape.curvature))
    values, vectors = np.linalg.eigh(shape.curvature / np.outer(norms, norms))
    pull = vectors.T @ (shape.slope / norms)
    values = np.maximum(values, 1e-14)
    steps = np.array(
        [length * vectors @ (pull / (values + damping)) for damping, length in _TRIALS]
    )
    limit = np.where(posterior.logged, 2.0, np.inf)
    if "delay" in posterior.free:
        # The trials share their whole samples of delay, so they must stay close.
        quarter = 0.25 * posterior.problem.dt / posterior.priors["delay"].scale
        limit[posterior.free.index("delay")] = quarter
    return np.clip(steps / norms, -limit, limit)
