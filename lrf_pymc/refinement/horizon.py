"""How far ahead the likelihood looks.

The exact likelihood judges one step ahead, which is best where the model is true. Where it is
not, a clean record bends the law to faint detail at high frequencies. So a longer horizon is used
where it predicts held-out stretches clearly better; or at all better, if the two fits disagree by
more than chance, as those of a true model would not.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from lrf_pymc.compiled.threads import in_parallel
from lrf_pymc.dynamics import NOISE, Prior
from lrf_pymc.refinement import flaws, validation
from lrf_pymc.refinement.optimise import Mode, local, maximise
from lrf_pymc.refinement.posterior import Posterior
from lrf_pymc.refinement.problem import Problem, first_guess
from lrf_pymc.refinement.space import Space
from lrf_pymc.refinement.validation import Trial

#: The first horizon beyond one step, in cycles, and the factor from each to the next.
_FIRST, _FACTOR = 2, 8
#: The chance that a true model's fits at two horizons are said to disagree.
_CHANCE = 0.001
#: One error is far less than another if it is less by this factor.
_DECISIVE = 10.0
#: A fit is given up at this many times another's error.
_HOPELESS = 4.0
#: Of the log-likelihood, which far ahead is always much inflated.
_TOLERANCE = 0.5


class _Far(NamedTuple):
    """Fits at the next horizon, and the trial of the one that scores best."""

    fits: list[Mode]
    trial: Trial


class Longer(NamedTuple):
    """Fits to go on from. Where they predict only a little better, the leader that was keeps a
    share of a prediction, by the inverse squared errors of Bates and Granger (1969)."""

    fits: list[Mode]
    kept: float


class Horizon:
    """The next horizon of a search, which began at this one with these `seeds`."""

    def __init__(self, space: Space, seeds: Sequence[Mode], cores: int | None) -> None:
        self.space, self.seeds, self.cores = space, seeds, cores
        self._tried: dict[Hashable, _Far | None] = {}

    def longer(self, mode: Mode, decisive: bool = False) -> Longer | None:
        """If a fit does better at the next horizon than the leader does here; or far better, if it
        must be `decisive`."""
        if self.space.problem.data.ambient or not (mode.form.horizon or flaws.clues(mode).strained):
            return None
        own = validation.trial(mode, self.cores)
        # What the search added to its seeds may only mimic what the structure lacks.
        doubted = not mode.form.horizon and own.nmse > _DECISIVE * own.noise_nmse
        groups = [[mode]] * (not decisive) + [self.seeds] * doubted
        errors = np.nanmean(own.errors**2, axis=0)
        if not (found := [far for modes in groups if (far := self._far(modes, errors))]):
            return None
        other = min((far.trial for far in found), key=lambda trial: trial.nmse)
        fits = [fit for far in found for fit in far.fits]
        if decisive and _DECISIVE * other.nmse >= own.nmse:
            return None
        # A mass with no spring never forgets an error of force, so no stretch shows what it costs.
        adrift = not (mode.form.horizon or mode.form.sprung) and other.nmse < _HOPELESS * own.nmse
        if adrift or other.beats(own):
            return Longer(fits, 0.0)
        refuted = doubted and other.nmse < own.nmse and any(disagree(mode, fit) for fit in fits)
        return Longer(fits, other.nmse / (other.nmse + own.nmse)) if refuted else None

    def _far(self, modes: Sequence[Mode], errors: np.ndarray) -> _Far | None:
        if (key := frozenset(mode.form.key for mode in modes)) in self._tried:
            return self._tried[key]
        space, first = self.space, _farther(modes[0], errors, self.space)
        least = first.loglik - space.problem.data.observations * np.log(_HOPELESS) / 2
        rest = in_parallel(lambda x: _farther(x, errors, space, least), modes[1:], self.cores)
        self._tried[key] = None
        # Far ahead, a jump or a chaotic motion can make the likelihood too jagged to have a mode.
        if fits := [fit for fit in (first, *rest) if fit.loglik > least and fit.converged]:
            inflation = max(fits, key=lambda fit: fit.loglik).inflation()
            best = max(fits, key=lambda x: x.loglik / inflation - space.cost(x.form, inflation))
            self._tried[key] = _Far(fits, validation.trial(best, self.cores))
        return self._tried[key]


def disagree(near: Mode, far: Mode) -> bool:
    """Whether one law has other values far ahead. This is the test of Hausman (1978), made
    cautious by leaving out the smaller variance of the `near` fit."""
    if set(near.form.forces()) != set(far.form.forces()):
        return False
    shape, own = local(far.posterior, far.x), far.posterior.mechanical
    apart = (far.x - far.posterior.coordinates(near.point))[own]
    covariance = far.inflation(shape) * shape.covariance()[np.ix_(own, own)]
    return bool(special.chdtrc(len(own), apart @ np.linalg.solve(covariance, apart)) < _CHANCE)


def _farther(mode: Mode, errors: np.ndarray, space: Space, rival: float = -np.inf) -> Mode:
    """`errors` are the shares of each output's variance to start the noise from."""
    problem, cycles = space.problem, _FACTOR * mode.form.horizon or _FIRST
    form = validation.at_length(mode.form, cycles, space.seen)
    noise = errors * problem.data.variances[problem.data.main] * problem.data.averaged
    quiet = {key: noise[key.entry] for key in mode.point if key.kind == NOISE}
    # One step ahead, a false model can lead far from where regression put it.
    starts = [mode.point | quiet, mode.point | first_guess(problem, form) | quiet]
    posterior = Posterior(problem, form, mode.posterior.subdivision, near=starts[0])
    return maximise(posterior, starts, _TOLERANCE, rival)


def with_inertia(problem: Problem, near: Mode, far: Mode) -> Problem:
    """Without a spring no resonance shows the mass, and far ahead it trades with any lag in the
    friction. So what the `near` fit, one step ahead, made of it is its prior."""
    if not far.form.adrift or (mass := far.form.body.parameters[0]) not in near.posterior.free:
        return problem
    shape, at = local(near.posterior, near.x), near.posterior.free.index(mass)
    sd = np.sqrt(shape.covariance()[at, at] * near.inflation(shape))
    return replace(problem, masses=Prior("lognormal", near.point[mass], sd).sized(1))
