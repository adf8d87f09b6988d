"""Many small systems of equations, solved side by side.

Newton's method on finite differences, with the update of Broyden (1965) for as long as that gains
fast. The unknowns must be scaled so that a change of 1 is a large one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

#: From values of the unknowns, and the system that each row of them belongs to, the residuals.
Residual = Callable[[np.ndarray, np.ndarray], np.ndarray]

_NUDGE = 1e-6
_LONGEST = 0.5


class Roots(NamedTuple):
    x: np.ndarray
    found: np.ndarray
    jacobian: np.ndarray


def jacobian(residual: Residual, x: np.ndarray, rows: np.ndarray, at: np.ndarray) -> np.ndarray:
    """By forward differences from the residuals `at` x."""
    count, size = x.shape
    moved = (x[:, None] + _NUDGE * np.eye(size)).reshape(-1, size)
    changed = residual(moved, np.repeat(rows, size)).reshape(count, size, at.shape[1])
    return (changed - at[:, None]).swapaxes(1, 2) / _NUDGE


def _step(J: np.ndarray, r: np.ndarray) -> np.ndarray:
    """The shortest that solves `J step = -r`. A slider that never slips, or a mass with no spring,
    leaves a direction free, and the step must not run away along it."""
    J = np.where(np.abs(J) < 1e100, J, 0.0)
    normal = J.swapaxes(1, 2) @ J
    ridge = 1e-11 + 1e-15 * np.trace(normal, axis1=1, axis2=2)
    normal += ridge[:, None, None] * np.eye(J.shape[2])
    step = -np.linalg.solve(normal, J.swapaxes(1, 2) @ r[..., None])[..., 0]
    return step / np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / _LONGEST, 1.0)


@np.errstate(all="ignore")
def solve(
    residual: Residual,
    start: np.ndarray,
    near: np.ndarray | None = None,
    rounds: int = 20,
    sought: float = 1e-9,
    enough: float = 2e-6,
) -> Roots:
    """From each row of `start`. `near` has the Jacobians of similar systems, if any are known.
    A residual of `enough` will do where kinks allow none as small as is `sought`."""
    x, (count, size) = start.copy(), start.shape
    r = residual(x, np.arange(count))
    error = np.linalg.norm(r, axis=1)
    J = np.zeros((count, r.shape[1], size)) if near is None else near.copy()
    due, fresh, share = np.full(count, near is None), np.zeros(count, bool), np.ones(count)
    # The dearer a Jacobian is, the slower a gain is worth having without one.
    worth = 0.3 if size < 8 else 0.6
    for _ in range(rounds):
        rows = np.flatnonzero((error > sought) & np.isfinite(error) & (share > 0.05))
        if not len(rows):
            break
        if len(stale := rows[due[rows]]):
            J[stale], fresh[stale] = jacobian(residual, x[stale], stale, r[stale]), True
        step = share[rows, None] * _step(J[rows], r[rows])
        tried = residual(x[rows] + step, rows)
        gain = np.linalg.norm(tried, axis=1) / error[rows]
        better = gain < 1
        due[rows] = ~(gain < worth) & (better | ~fresh[rows])
        share[rows] = np.where(better | ~fresh[rows], 1.0, share[rows] / 2)
        share[rows[fresh[rows] & ~(gain < 0.5) & (error[rows] < enough)]] = 0.0
        rows, step, tried = rows[better], step[better], tried[better]
        missed = tried - r[rows] - (J[rows] @ step[..., None])[..., 0]
        J[rows] += missed[..., None] * (step / np.sum(step**2, axis=1, keepdims=True))[:, None]
        x[rows] += step
        r[rows], error[rows], fresh[rows] = tried, error[rows] * gain[better], False
    return Roots(x, error < enough, J)
