"""How far ahead the likelihood looks.

The exact likelihood judges one step ahead, which is best where the model is true. Where it is
not, a clean record bends the law to faint detail at high frequencies. The long horizon is used
where it predicts held-out stretches clearly better.
"""

import numpy as np

from lrf_pymc.dynamics import NOISE, RESIDUAL
from lrf_pymc.dynamics.disturbances import Residual, Slack
from lrf_pymc.refinement import flaws, validation
from lrf_pymc.refinement.optimise import Mode, maximise
from lrf_pymc.refinement.posterior import Posterior
from lrf_pymc.refinement.problem import first_guess
from lrf_pymc.refinement.space import Space


def other(mode: Mode, space: Space) -> Mode | None:
    """The same law and flaws, fitted at the other horizon, if that is the one to use."""
    problem, form, layout = space.problem, mode.form, mode.form.layout
    long = bool(form.having(Slack))
    if not (long or flaws.clues(mode).strained):
        return None
    own = validation.trial(mode)
    if long:
        form = form.changed([Residual(layout)], [Slack(layout)])
        start = {k: x for k, x in first_guess(problem, form).items() if k.kind in (NOISE, RESIDUAL)}
    else:
        form = validation.at_length(form, space.seen)
        errors = np.nanmean(own.squares, axis=0) * problem.data.variances[problem.data.main]
        start = {key: errors[key.entry] for key in mode.point if key.kind == NOISE}
    start = mode.point | start
    posterior = Posterior(problem, form, mode.posterior.subdivision, near=start)
    if not np.isfinite((refitted := maximise(posterior, [start], 0.5)).loglik):
        return None
    theirs = validation.trial(refitted)
    print("HORIZON", long, own.nmse, theirs.nmse)
    return refitted if (not own.beats(theirs) if long else theirs.beats(own)) else None
