"""How far ahead the likelihood looks.

The exact likelihood judges one step ahead, which is best where the model is true. Where it is
not, a clean record bends the law to faint detail at high frequencies. So a longer horizon is used
where it predicts held-out stretches clearly better; or no worse, if the model is plainly false.
"""

import numpy as np

from lrf_pymc.dynamics import NOISE
from lrf_pymc.refinement import flaws, validation
from lrf_pymc.refinement.optimise import Mode, maximise
from lrf_pymc.refinement.posterior import Posterior
from lrf_pymc.refinement.space import Space

#: The first horizon beyond one step, in cycles, and the factor from each to the next.
_FIRST, _FACTOR = 2, 8
#: A model is plainly false if it misjudges the variance of its held-out errors by this factor.
_MISJUDGED = 3.0


def longer(mode: Mode, space: Space) -> Mode | None:
    """The same law and flaws at the next horizon, if they do better there."""
    problem, cycles = space.problem, _FACTOR * mode.form.horizon or _FIRST
    if problem.data.ambient or not (mode.form.horizon or flaws.clues(mode).strained):
        return None
    own, form = validation.trial(mode), validation.at_length(mode.form, cycles, space.seen)
    errors = np.nanmean(own.errors**2, axis=0) * problem.data.variances[problem.data.main]
    start = mode.point | {key: errors[key.entry] for key in mode.point if key.kind == NOISE}
    posterior = Posterior(problem, form, mode.posterior.subdivision, near=start)
    # Far ahead, a jump or a chaotic motion can make the likelihood too jagged to have a mode.
    if not (refitted := maximise(posterior, [start], 0.1)).converged:
        return None
    other = validation.trial(refitted)
    # A true model knows the size of its own errors.
    surprise = np.nanmean(own.errors**2 / own.variance)
    false = not mode.form.horizon and not 1 / _MISJUDGED < surprise < _MISJUDGED
    return refitted if other.beats(own) or (false and not own.beats(other)) else None
