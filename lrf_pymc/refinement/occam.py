"""Where a price for each parameter is too blunt a razor."""

from collections.abc import Sequence
from math import log

import numpy as np

from lrf_pymc.dynamics import Force, Form
from lrf_pymc.dynamics.terms import DAMPING
from lrf_pymc.refinement import validation
from lrf_pymc.refinement.optimise import Mode, local
from lrf_pymc.refinement.space import Space

#: The damping ratio of an ordinary structure is within about this.
_ORDINARY = 0.05
#: A fit with this many times the squared error of the leader is not worth a trial.
_HOPELESS = 2.0


def size(form: Form, space: Space) -> int:
    """The parameters of the terms that are the search's to choose."""
    return sum(space.problem.estimated(force) for force in form.forces() if force in space.terms)


def plainest(ranked: Sequence[Mode], space: Space, cores: int | None) -> Mode:
    """The fit with the fewest parameters that predicts held-out stretches as well as the leader.

    Far ahead, a false model's errors gather in a few stretches, such as the widest swings. A term
    that trims all the others can lead by its likelihood, and yet predict no better on the whole.
    """
    leader, best = ranked[0], {size(mode.form, space): mode for mode in reversed(ranked)}
    least = leader.loglik - space.problem.data.observations * log(_HOPELESS) / 2
    smaller = [best[count] for count in sorted(best) if count < size(leader.form, space)]
    if not (smaller := [mode for mode in smaller if mode.loglik > least]):
        return leader
    own = validation.trial(leader, cores)
    return next((x for x in smaller if validation.trial(x, cores).matches(own)), leader)


def rebate(ranked: Sequence[Mode], space: Space, inflation: float) -> float:
    """How far the price of a lone mass's damper overstates its Occam factor (MacKay, 1992).

    The price supposes that the record pins a coefficient down. Beside a term that mimics a damper,
    it may not even rule out an ordinary one.
    """
    damper = Force(space.base.layout, 0, DAMPING)
    mode = next((mode for mode in ranked if mode.form.has(damper)), None)
    if not (mode and space.base.layout.single and damper in space.terms):
        return 0.0
    posterior, mass = mode.posterior, mode.point[mode.form.body.parameters[0]]
    if damper.coefficient not in posterior.free or not np.isfinite(mode.loglik):
        return 0.0
    at = posterior.free.index(damper.coefficient)
    variance = inflation * local(posterior, mode.x).covariance()[at, at]
    ratio = variance**0.5 * posterior.slope(mode.x)[at] / (2 * mass * space.problem.estimate.omega)
    return max(space.price(damper, inflation) - log(max(_ORDINARY / abs(ratio), 1.0)), 0.0)
