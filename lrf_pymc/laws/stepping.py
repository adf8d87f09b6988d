"""How finely to integrate an equation."""

from math import ceil
from typing import NamedTuple

from lrf_pymc.dynamics import Clock, Form
from lrf_pymc.errors import LrfError
from lrf_pymc.laws.estimate import Estimate


class Steps(NamedTuple):
    """Runge-Kutta steps and linearisations in each sample. The second divides the first."""

    clock: Clock
    substeps: int
    linearisations: int


def for_fit(estimate: Estimate, form: Form, dt: float, subdivision: int) -> Steps:
    """Enough for the fastest mode and for any jump, with each step cut into `subdivision`."""
    turn, jumps = estimate.fastest * dt, any(force.term.jumps for force in form.forces())
    needed = max(turn / 0.3, min(turn / 0.02, 3) if jumps else 0)
    substeps = ceil(turn) * ceil(needed / ceil(turn)) * subdivision
    return Steps(Clock(dt, dt / substeps, estimate.omega, estimate.rates), substeps, ceil(turn))


def for_simulation(fitted: Clock, fs: float) -> Steps:
    """At least as fine as in the fit, at any sampling rate."""
    substeps, linearisations = ceil(1 / (fs * fitted.step) - 1e-6), ceil(1.5 * fitted.omega / fs)
    if substeps > 10_000:
        raise LrfError(f"{fs:g} Hz is far too slow for this law: check the sampling rate (--fs).")
    substeps = linearisations * ceil(substeps / linearisations)
    return Steps(fitted._replace(dt=1 / fs, step=1 / (fs * substeps)), substeps, linearisations)
