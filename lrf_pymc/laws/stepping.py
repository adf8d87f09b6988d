"""How finely to integrate an equation."""

from math import ceil
from typing import NamedTuple

import numpy as np

from lrf_pymc.dynamics import Clock, Form, Point
from lrf_pymc.errors import LrfError
from lrf_pymc.laws.estimate import Estimate
from lrf_pymc.symbolic.expression import Value

#: A filter is damped, so a step may turn it by this many radians. Twice that is unstable.
_TURN = 1.3


class Steps(NamedTuple):
    """Runge-Kutta steps and linearisations in each sample. The second divides the first."""

    clock: Clock
    substeps: int
    linearisations: int

    def admit(self, form: Form, point: Point) -> Value:
        """Whether the parts admit these values, which may be arrays or tensors, and the steps
        follow them."""
        limit = 1.8 * _TURN * self.linearisations / self.clock.dt
        verdict: Value = np.True_
        for part in form.parts:
            for test in (part.admits(point, self.clock), part.fastest(point) < limit):
                # A tensor takes NumPy's truth values, and not Python's.
                verdict = (np.bool_(test) if isinstance(test, bool) else test) & verdict
        return verdict


def _turn(form: Form, point: Point, dt: float) -> float:
    """The steps in a sample that a filter needs."""
    return max((part.fastest(point) for part in form.parts), default=0.0) * dt / _TURN


def counts(fastest: float, form: Form, near: Point, dt: float) -> tuple[int, int]:
    """The steps and linearisations in a sample that are enough for a `fastest` mode in rad/s, any
    steep term, and any filter with a corner `near` its own."""
    turn = max([fastest, *(part.resonance for part in form.parts)]) * dt
    needed = max(turn / 0.3, min(turn / 0.02, 3) if form.steep else 0)
    filtering = _turn(form, near, dt)
    count = ceil(max(turn, filtering))
    return count * ceil(max(needed, 1.5 * filtering) / count), count


def for_fit(estimate: Estimate, form: Form, near: Point, dt: float, subdivision: int) -> Steps:
    """Each of the steps that are enough is cut into `subdivision`."""
    substeps, count = counts(estimate.fastest, form, near, dt)
    substeps *= subdivision
    return Steps(Clock(dt, dt / substeps, estimate.omega, estimate.rates), substeps, count)


def for_simulation(fitted: Clock, form: Form, near: Point, fs: float) -> Steps:
    """At least as fine as in the fit, at any sampling rate."""
    substeps = ceil(1 / (fs * fitted.step) - 1e-6)
    fastest = max([1.5 * fitted.omega, *(part.resonance for part in form.parts)])
    linearisations = ceil(max(fastest / fs, _turn(form, near, 1 / fs)))
    if substeps > 10_000:
        raise LrfError(f"{fs:g} Hz is far too slow for this law: check the sampling rate (--fs).")
    substeps = linearisations * ceil(substeps / linearisations)
    clock = fitted._replace(dt=1 / fs, step=1 / (fs * substeps), averaged=1)
    return Steps(clock, substeps, linearisations)
