"""Records that are whole periods of a steady state.

A simulation's first states are free in each record, and a false model leans on them: a mode with
no damping, set ringing, can stand in for much that it lacks. In a steady state they are not free.
They are what the period before has left.
"""

from dataclasses import dataclass

import numpy as np

from lrf_pymc.dynamics import hold
from lrf_pymc.dynamics.parts import Assembly, Part, Sizes, Step
from lrf_pymc.dynamics.priors import Prior

#: The rows that are predicted across a seam, the rows that predict them, and the seams compared.
_AHEAD, _BEHIND, _SEAMS = 8, 1024, 16


@dataclass(frozen=True)
class Steady(Part):
    """Each record whose input `wraps` is reached from rest, through one more copy of that input."""

    step = Step.DISTURBANCE

    def priors(self, sizes: Sizes) -> list[Prior]:
        return []

    def apply(self, assembly: Assembly) -> None:
        pass


def wraps(u: np.ndarray) -> bool:
    """Whether each input (N, inputs) runs on from its end into its start as it does elsewhere."""

    def surprise(x: np.ndarray, seam: int) -> float:
        around = np.take(x, np.arange(seam - min(_BEHIND, len(x)), seam + _AHEAD), mode="wrap")
        predicted = hold.extended(around[:-_AHEAD], _AHEAD)[-_AHEAD:]
        return float(np.linalg.norm(predicted - around[-_AHEAD:]))

    inner = np.linspace(min(_BEHIND, len(u) // 2), len(u) - _AHEAD, _SEAMS).astype(int)
    joined = (surprise(x, 0) < 2 * max(surprise(x, seam) for seam in inner) for x in u.T)
    return bool(u.size) and all(joined)
