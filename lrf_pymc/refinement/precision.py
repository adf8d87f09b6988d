"""Whether the integrator's error matters to a fitted equation."""

from math import ceil

import numpy as np

from lrf_pymc.refinement.optimise import Mode, local, maximise
from lrf_pymc.refinement.posterior import Posterior

#: The most that a step is divided by.
FINEST = 16


def finer(mode: Mode, inflation: float) -> Mode | None:
    """The fit with twice the steps, if they move its law or gain it some likelihood.

    A jump's ramp narrows with the step, which gains some at the samples that fall on it. That gain
    alone is no reason to go on, and a loss shows that the record's own jump is no sharper.
    """
    subdivision = 2 * mode.posterior.subdivision
    jumps = any(force.term.jumps for force in mode.form.forces())
    if subdivision > (FINEST // 4 if jumps else FINEST):
        return None
    posterior = Posterior(mode.posterior.problem, mode.form, subdivision, near=mode.point)
    # The likelihood may be the same here by chance, and still peak somewhere else.
    same = abs(posterior.loglik(mode.x[None])[0] - mode.loglik) < 2.0 * inflation
    if same and local(posterior, mode.x).promise() < 2.0 * inflation:
        return None
    refitted = maximise(posterior, [mode.point], rival=mode.loglik if jumps else -np.inf)
    gain = (refitted.loglik - mode.loglik) / inflation
    if jumps and gain < 0:
        return None
    width = np.sqrt(inflation * np.diag(local(posterior, refitted.x).covariance()))
    moved = np.any((np.abs(refitted.x - mode.x) > 0.5 * width)[posterior.mechanical])
    return refitted if moved or (gain >= 2.0 and not jumps) else None


def level_with(mode: Mode, other: Mode) -> Posterior:
    """Its posterior, with at least as many steps as the `other` has."""
    problem = mode.posterior.problem
    own, wanted = (each.posterior.steps(problem.data.main).substeps for each in (mode, other))
    subdivision = ceil(mode.posterior.subdivision * max(wanted / own, 1))
    return Posterior(problem, mode.form, subdivision, near=mode.point)
