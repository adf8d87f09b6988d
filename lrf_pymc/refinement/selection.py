"""Choosing the law: stage 2 proposes, and the likelihood of the raw measurements decides.

A candidate's score is its highest log-likelihood less a price for each parameter: the extended
BIC of Chen and Chen (2008). The price does not depend on the priors' widths, and so not on units.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from lrf_pymc.compiled.threads import in_parallel
from lrf_pymc.dynamics import NOISE, Force, Form, Prior
from lrf_pymc.dynamics.disturbances import RESIDUAL_SCALE, Residual
from lrf_pymc.dynamics.hold import HOLDS
from lrf_pymc.dynamics.instruments.delay import DELAY, Delay
from lrf_pymc.dynamics.terms import CONSTANT, DAMPING
from lrf_pymc.errors import LrfError
from lrf_pymc.refinement import proposals
from lrf_pymc.refinement.moves import Neighbourhood, in_records
from lrf_pymc.refinement.optimise import Mode, local, maximise
from lrf_pymc.refinement.posterior import Posterior
from lrf_pymc.refinement.problem import Problem
from lrf_pymc.refinement.proposals import Candidate
from lrf_pymc.refinement.space import Space

_ROUNDS = 14
_FITS_PER_ROUND = 4
_FINEST = 16
#: A free run follows the record if its error is under this share of the variance.
_TRACKING = 0.25
#: Another search must bring the free run's mean squared error under this share of the last.
_CLEARLY = 0.8


class Selection(NamedTuple):
    """The best equation, every fitted candidate with its score, best first, and the scores of
    all that were weighed, the forecast neighbours of the best among them."""

    best: Mode
    ranking: list[tuple[Form, float, float]]  # With the log-likelihood, then the score.
    weighed: list[tuple[Form, float]]
    finished: bool
    inflation: float

    def support(self, holds: Callable[[Form], bool]) -> float:
        """The share of the candidates' weight for which a statement holds."""
        weights = special.softmax([score for _, score in self.weighed])
        return float(min(weights @ [holds(form) for form, _ in self.weighed], 1.0))


class Search:
    def __init__(self, problem: Problem, space: Space, cores: int | None) -> None:
        self.problem, self.space, self.cores = problem, space, cores
        self.subdivision = 1
        self.inflation = 1.0
        self.simplified: set[Hashable] = set()
        self.expanded: set[Hashable] = set()
        self.fitted: dict[Hashable, Mode] = {}
        self.forecast: dict[Hashable, tuple[Form, float]] = {}
        self.price = 0.5 * np.log(problem.data.observations) + np.log(1 + len(space.optional))

    def cost(self, form: Form) -> float:
        total = 0.0 if form.hold == self.space.holds[0] else 3.0
        for part in form.parts:
            term = part.term if isinstance(part, Force) else None
            # Nearly everything has some damping, and it is often faint. A real spring never is.
            count = len(in_records(part.parameters, len(self.problem.data.records)))
            total += 3.0 if term == DAMPING else self.price * count
            # A constant force is also a shift of origin. Among equal fits, the one whose
            # origin is the unloaded position wins, unless the input has an offset to cancel.
            if term == CONSTANT:
                total += -3.0 if self._biased else 3.0
        return total * self.inflation

    @cached_property
    def _biased(self) -> bool:
        u = self.problem.data.records[0].u[:100_000]
        return bool(np.any(np.abs(u.mean(axis=0)) > 0.1 * u.std(axis=0)))

    def score(self, mode: Mode) -> float:
        return mode.loglik - self.cost(mode.posterior.form)

    @property
    def best(self) -> Mode:
        return max(self.fitted.values(), key=self.score)

    def fit(self, candidates: Sequence[Candidate]) -> bool:
        """Fit the candidates, and say whether one of them takes the lead."""
        lead = self.score(self.best) if self.fitted else -np.inf

        def one(candidate: Candidate) -> Mode:
            form, starts = candidate
            posterior = Posterior(self.problem, form, self.subdivision)
            return maximise(posterior, starts, rival=lead + self.cost(form) - 10)

        for mode in in_parallel(one, candidates, self.cores):
            key = mode.posterior.form.key
            if key not in self.fitted or mode.loglik > self.fitted[key].loglik:
                self.fitted[key] = mode
        return self.score(self.best) > lead + 0.5

    def step(self) -> bool:
        """Fit the neighbours of the leader that are forecast to do best."""
        best = self.best
        form = best.posterior.form
        if (form.key, round(best.loglik)) in self.expanded:
            return False
        self.expanded.add((form.key, round(best.loglik)))
        self.inflation = local(best.posterior, best.x).inflation(best.posterior.mechanical)
        if self.best is not best:
            return True
        around = Neighbourhood(best, self.space.optional)
        ranked: dict[Hashable, tuple[float, Form, Sequence, Sequence]] = {}
        for gain, drop, add in around.moves():
            form = around.target(drop, add)
            score = best.loglik + gain - self.cost(form)
            if _viable(form) and (form.key not in ranked or score > ranked[form.key][0]):
                ranked[form.key] = score, form, drop, add
        self.forecast = {key: (form, score) for key, (score, form, *_) in ranked.items()}
        lead = self.score(best)
        # A candidate that was fitted from a poor start gets one more chance from here.
        fresh = [
            entry
            for key, entry in sorted(ranked.items(), key=lambda item: -item[1][0])
            if key not in self.fitted or entry[0] > max(lead, self.score(self.fitted[key])) + 2
        ]
        singles = [entry for entry in fresh if len(entry[2]) + len(entry[3]) == 1]
        chosen = {entry[1].key: entry for entry in fresh[: _FITS_PER_ROUND - 1] + singles[:1]}
        least = lead - self.price * self.inflation
        hopeful = [entry for entry in chosen.values() if entry[0] > least]
        return self.fit([(form, around.starts(drop, add)) for _, form, drop, add in hopeful])

    def other_holds(self) -> bool:
        """The leader under each hold. A held input mimics a delay, so that is tried too."""
        best = self.best
        now, holds = best.posterior.form, self.space.holds
        candidates = [(now.held(hold), [best.point]) for hold in holds]
        if now.hold != HOLDS[0] and HOLDS[0] in holds and Delay(now.layout) in self.space.optional:
            lag = 0.5 * self.problem.estimate.dt * (now.hold == "zero")
            delayed = now.held(HOLDS[0]).changed([Delay(now.layout)])
            candidates.append((delayed, [best.point | {DELAY: lag}]))
        return self.fit([each for each in candidates if each[0].key not in self.fitted])

    def simpler_laws(self) -> bool:
        candidates = proposals.simpler(self.best, self.space)
        known = self.fitted.keys() & self.simplified
        self.simplified |= {form.key for form, _ in candidates}
        return self.fit([(form, starts) for form, starts in candidates if form.key not in known])

    def finer_steps(self) -> bool:
        """Double the integrator's steps if its error moves the law, or could pass for a term.

        A jump's ramp narrows with the step, which always gains some likelihood at the samples
        that fall on it. That gain alone is no reason to go on.
        """
        best = self.best
        form = best.posterior.form
        jumps = any(force.term.jumps for force in form.forces())
        if self.subdivision >= (_FINEST // 4 if jumps else _FINEST):
            return False
        finer = Posterior(self.problem, form, 2 * self.subdivision)
        if abs(finer.loglik(best.x[None])[0] - best.loglik) < 2.0 * self.inflation:
            return False
        refitted = maximise(finer, [best.point])
        width = np.sqrt(self.inflation * np.diag(local(finer, refitted.x).covariance()))
        moved = np.any((np.abs(refitted.x - best.x) > 0.5 * width)[finer.mechanical])
        if not moved and (jumps or refitted.loglik < best.loglik + 2.0 * self.inflation):
            return False
        self.subdivision *= 2
        # The closest rivals get the finer steps too, or the leader would win by them alone.
        rivals = sorted(self.fitted.values(), key=self.score, reverse=True)[1:3]
        self.fitted[form.key] = refitted
        self.fit([(rival.posterior.form, [rival.point]) for rival in rivals])
        return True


def _viable(form: Form) -> bool:
    return all(form.forces(element) for element in range(len(form.layout.elements)))


def select(
    problem: Problem, space: Space, cores: int | None, tell: Callable[[int], None] = lambda n: None
) -> Selection:
    """Search, and search again if no equation is right; `tell` hears the count of fits.

    A very clean record lets the filter predict each step from the last. A law that is only
    nearly right is then fitted to faint detail at high frequencies, at the cost of its
    simulations. So where the best law is demonstrably wrong, or its free-run error dwarfs the
    noise, that error is counted as noise. The second search stands if it simulates the same
    record clearly better.
    """
    first = _select(problem, space, cores, tell)
    posterior = first.best.posterior
    error = posterior.free_run(first.best.x)
    data, layout = problem.data, space.base.layout
    names = [NOISE.at(layout, k).in_record(data.main, len(data.records)) for k in range(len(error))]
    noise = np.array([first.best.point[name] for name in names])
    tracks = np.all(error < _TRACKING * data.readings[data.main][1] ** 2)
    suspect = np.any(error > (2 if first.inflation > 1 else 100) * noise)
    if not (suspect and tracks and set(names) <= set(posterior.free)):
        return first
    chosen, fits = first, len(first.ranking)

    def gains(mode: Mode) -> bool:
        return bool(np.mean(mode.posterior.free_run(mode.x) / error) < _CLEARLY)

    floored = problem._replace(noise_floor=tuple(error.tolist()))
    second = _select(floored, space, cores, lambda done: tell(fits + done))
    if gains(second.best):
        chosen, error = second, second.best.posterior.free_run(second.best.x)

    # With no spring, the faintest residual force explains any drift, and hides the law's own.
    form, leader = chosen.best.posterior.form, chosen.best
    none = dict.fromkeys(Residual(layout).parameters, 0.0)
    none[RESIDUAL_SCALE] = leader.point[RESIDUAL_SCALE]
    fixed = {str(parameter): Prior("fixed", value) for parameter, value in none.items()}
    bare = problem._replace(stated=problem.stated._replace(law={**fixed, **problem.stated.law}))
    start = leader.point | dict(zip(names, error, strict=True))
    refitted = maximise(Posterior(bare, form, leader.posterior.subdivision), [start])
    if not gains(refitted):
        return chosen
    # The leader then competes by its score, which unlike a raw error charges for its terms.
    fits += len(second.ranking)
    return _select(bare, space, cores, lambda done: tell(fits + done), [(form, [refitted.point])])


def _select(
    problem: Problem,
    space: Space,
    cores: int | None,
    tell: Callable[[int], None],
    known: Sequence[Candidate] = (),
) -> Selection:
    search = Search(problem, space, cores)
    for search.subdivision in (1, 4, _FINEST):
        search.fit([*proposals.first(problem, space), *known])
        if np.isfinite(search.best.loglik):
            break
    else:
        raise LrfError(
            "Every candidate law blows up on this record: check the sensor and the sampling "
            "rate, give another --law, or stop at stage 2 with --no-refine."
        )
    search.other_holds()
    moves = search.step, search.other_holds, search.simpler_laws, search.finer_steps
    for _ in range(_ROUNDS):
        tell(len(search.fitted))
        if finished := not any(move() for move in moves):
            break
    modes = sorted(search.fitted.values(), key=search.score, reverse=True)
    finite = [mode for mode in modes if np.isfinite(mode.loglik)]
    ranking = [(m.posterior.form, m.loglik, search.score(m) / search.inflation) for m in finite]
    weighed, lead = [(form, score) for form, _, score in ranking], ranking[0][2]
    unfitted = (entry for key, entry in search.forecast.items() if key not in search.fitted)
    weighed += [(form, min(score / search.inflation, lead)) for form, score in unfitted]
    return Selection(modes[0], ranking, weighed, finished, search.inflation)
