"""How far ahead the likelihood looks.

The exact likelihood judges one step ahead, which is best where the model is true. Where it is
not, a clean record bends the law to faint detail at high frequencies. So a longer horizon is used
where it predicts held-out stretches clearly better; or no worse, if the model is plainly false.
"""

from collections.abc import Sequence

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


def longer(ranked: Sequence[Mode], space: Space, cores: int | None) -> Mode | None:
    """The leader at the next horizon, if it does better there. The best candidate without pliable
    flaws is tried too, since the leader's may only mimic what the structure lacks."""
    mode = ranked[0]
    if space.problem.data.ambient or not (mode.form.horizon or flaws.clues(mode).strained):
        return None
    own = validation.trial(mode, cores)
    plain = next((each for each in ranked if not any(map(space.pliable, each.form.parts))), mode)
    errors = np.nanmean(own.errors**2, axis=0)
    fits = [_farther(each, errors, space) for each in [mode, *[plain] * (plain is not mode)]]
    # Far ahead, a jump or a chaotic motion can make the likelihood too jagged to have a mode.
    if not (trials := [(validation.trial(fit, cores), fit) for fit in fits if fit.converged]):
        return None
    other, refitted = trials[0] if trials[0][0].beats(trials[-1][0]) else trials[-1]
    # A true model knows the size of its own errors.
    surprise = np.nanmean(own.errors**2 / own.variance)
    false = not mode.form.horizon and not 1 / _MISJUDGED < surprise < _MISJUDGED
    return refitted if other.beats(own) or (false and not own.beats(other)) else None


def _farther(mode: Mode, errors: np.ndarray, space: Space) -> Mode:
    """`errors` are the shares of each output's variance to start the noise from."""
    problem, cycles = space.problem, _FACTOR * mode.form.horizon or _FIRST
    form = validation.at_length(mode.form, cycles, space.seen)
    noise = errors * problem.data.variances[problem.data.main]
    start = mode.point | {key: noise[key.entry] for key in mode.point if key.kind == NOISE}
    return maximise(Posterior(problem, form, mode.posterior.subdivision, near=start), [start], 0.1)
