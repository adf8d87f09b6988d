"""Choosing the law: stage 2 proposes, and the likelihood of the raw measurements decides.

A candidate's score is its highest log-likelihood less a price for each parameter (an extended
BIC). The price does not depend on the priors' widths, and so not on the units.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from lrf_pymc.dynamics.hold import HOLDS
from lrf_pymc.errors import LrfError
from lrf_pymc.laws import regression
from lrf_pymc.laws.equation import Form, Placed
from lrf_pymc.laws.moves import Feature, Neighbourhood, changed, features, switches
from lrf_pymc.laws.optimise import Mode, local, maximise
from lrf_pymc.laws.posterior import Posterior, in_parallel
from lrf_pymc.laws.problem import Point, Problem
from lrf_pymc.laws.terms import CONSTANT, LINEAR, plain

_ROUNDS = 14
_FITS_PER_ROUND = 4
_MOST_EFFORT = 16


@dataclass(frozen=True)
class Space:
    """Where to search: `base` with any of the `optional` features, under any of the `holds`."""

    base: Form
    optional: tuple[Feature, ...]
    holds: tuple[str, ...]


@dataclass
class Selection:
    """The best equation, every fitted candidate with its score, best first, and the scores of
    all that were weighed, the forecast neighbours of the best among them."""

    best: Mode
    ranking: list[tuple[Form, float, float]]  # With the log-likelihood, then the score.
    weighed: list[tuple[Form, float]]
    finished: bool

    def support(self, holds: Callable[[Form], bool]) -> float:
        """The share of the candidates' weight for which a statement holds."""
        weights = special.softmax([score for _, score in self.weighed])
        return float(min(weights @ [holds(form) for form, _ in self.weighed], 1.0))


class _Search:
    def __init__(self, problem: Problem, space: Space, cores: int | None) -> None:
        self.problem, self.space, self.cores = problem, space, cores
        self.effort = 1
        self.fitted: dict[Any, Mode] = {}
        self.forecast: dict[Any, tuple[Form, float]] = {}
        self.price = 0.5 * np.log(problem.observations) + np.log(1 + len(space.optional))

    def cost(self, form: Form) -> float:
        total = 0.0 if form.hold == self.space.holds[0] else 3.0
        for feature in features(form):
            if not isinstance(feature, tuple):
                total += self.price * len(switches(form, feature, len(self.problem.records)))
            elif feature[1] in LINEAR:
                total += 3.0  # Most things have a spring and a damper.
            else:
                # A constant force is also a shift of origin. Among equal fits, the one whose
                # origin is the unloaded position wins, unless the input has an offset to cancel.
                tie = (-3.0 if self._biased else 3.0) if feature[1] == CONSTANT else 0.0
                total += self.price * (1 + len(feature[1].shape)) + tie
        return total

    @property
    def _biased(self) -> bool:
        u = self.problem.records[0].u[:100_000]
        return bool(np.any(np.abs(u.mean(axis=0)) > 0.1 * u.std(axis=0)))

    def score(self, mode: Mode) -> float:
        return mode.loglik - self.cost(mode.posterior.form)

    @property
    def best(self) -> Mode:
        return max(self.fitted.values(), key=self.score)

    def fit(self, candidates: Sequence[tuple[Form, list[Point]]]) -> bool:
        """Fit the candidates, and say whether one of them takes the lead."""
        lead = self.score(self.best) if self.fitted else -np.inf

        def one(candidate: tuple[Form, list[Point]]) -> Mode:
            form, starts = candidate
            posterior = Posterior(self.problem, form, self.effort)
            return maximise(posterior, starts, rival=lead + self.cost(form) - 10)

        for mode in in_parallel(one, candidates, self.cores):
            key = mode.posterior.form.key
            if key not in self.fitted or mode.loglik > self.fitted[key].loglik:
                self.fitted[key] = mode
        return self.score(self.best) > lead + 0.5

    def proposals(self) -> list[tuple[Form, list[Point]]]:
        """The simplest equation, and what stepwise regression on stage 1's motion adds to it."""
        problem, base, optional = self.problem, self.space.base, self.space.optional
        offsets = [f for f in optional if isinstance(f, int)]
        far = np.any(np.abs(problem.z.mean(axis=0)) > 0.3 * problem.z.std(axis=0))
        candidates = {}
        for centred in (False, True)[: 1 + int(far and problem.initial_state is None)]:
            first = changed(base, add=offsets if centred else [])
            steps: list[tuple[float, Placed]] = []
            for element, motion in enumerate(problem.motions(centred)):
                have = [term for where, term in base.terms if where == element]
                library = [f[1] for f in optional if isinstance(f, tuple) and f[0] == element]
                fall = np.inf
                for term, own in regression.stepwise(have, library, motion, 3):
                    fall = min(fall, own)
                    steps.append((fall, (element, term)))
                loaded = abs(motion.force.mean()) > 0.02 * motion.force.std()
                if loaded and (element, CONSTANT) in optional:
                    first = first.adding((element, CONSTANT))
            path = [placed for fall, placed in sorted(steps, key=lambda s: -s[0])[:3] if fall > 0]
            forms = [first.adding(*path[:count]) for count in range(len(path) + 1)]
            cubic = [(0, term) for term in (CONSTANT, plain("z**2"), plain("z**3"))]
            if len(base.layout.elements) == 1:
                forms.append(first.adding(*(placed for placed in cubic if placed in optional)))
            for form in forms:
                candidates[form.key, centred] = form, [problem.start(form, centred)]
        return list(candidates.values())

    def step(self) -> bool:
        """Fit the neighbours of the leader that are forecast to do best."""
        best = self.best
        around = Neighbourhood(best, self.space.optional)
        ranked = {}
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
        hopeful = [entry for entry in chosen.values() if entry[0] > lead - self.price]
        return self.fit([(form, around.starts(drop, add)) for _, form, drop, add in hopeful])

    def other_holds(self) -> bool:
        best = self.best
        now = best.posterior.form
        forms = [
            replace(now, hold=hold, delay=now.delay and hold == HOLDS[0])
            for hold in self.space.holds
        ]
        return self.fit([(form, [best.point]) for form in forms if form.key not in self.fitted])

    def leaps(self) -> bool:
        """Terms whose worth a quadratic cannot forecast: those with a shape or a memory, in
        place of an element's nonlinear terms or beside them."""
        best, problem = self.best, self.problem
        now = best.posterior.form
        forms = []
        for feature in self.space.optional:
            if isinstance(feature, tuple) and feature not in now.terms:
                element, term = feature
                rivals = [
                    placed
                    for placed in now.terms
                    if placed[0] == element
                    and placed in self.space.optional
                    and placed[1] not in (*LINEAR, CONSTANT)
                ]
                if rivals and (term.memory or (term.shape and len(rivals) > 1)):
                    forms.append(changed(now, rivals, [feature]))
        candidates = []
        for form in forms:
            if form.key not in self.fitted:
                start = problem.start(
                    form, centred=bool(set(form.offsets) & set(form.layout.origins))
                )
                kept = {n: x for n, x in best.point.items() if n == "delay" or n.startswith("R")}
                candidates.append((form, [start | kept]))
        return self.fit(candidates)

    def finer_steps(self) -> bool:
        """Double the integrator's steps if the leader's likelihood still depends on them."""
        best = self.best
        if self.effort == _MOST_EFFORT:
            return False
        finer = Posterior(self.problem, best.posterior.form, 2 * self.effort)
        change = finer.loglik(best.x[None])[0] - best.loglik
        if abs(change) < 2.0:
            return False
        # Much of an integrator's error only nudges the coefficients. What remains can pass for a term.
        refitted = maximise(finer, [best.point])
        width = np.sqrt(np.diag(np.linalg.inv(local(finer, refitted.x).curvature)))
        if refitted.loglik < best.loglik + 2.0 and np.all(
            np.abs(refitted.x - best.x) < 0.5 * width
        ):
            return False
        self.effort *= 2
        self.fitted[finer.form.key] = refitted
        return True


def _viable(form: Form) -> bool:
    return {element for element, _ in form.terms} == set(range(len(form.layout.elements)))


def select(
    problem: Problem, space: Space, cores: int | None, tell: Callable[[int], None] = lambda n: None
) -> Selection:
    """Search greedily; `tell` hears how many candidates have been fitted."""
    search = _Search(problem, space, cores)
    for search.effort in (1, 4, _MOST_EFFORT):
        search.fit(search.proposals())
        if np.isfinite(search.best.loglik):
            break
    else:
        raise LrfError(
            "Every candidate law blows up on this record: check the sensor and the sampling "
            "rate, give another --law, or stop at stage 2 with --no-refine."
        )
    search.other_holds()
    finished = False
    for _ in range(_ROUNDS):
        tell(len(search.fitted))
        if not (search.step() or search.other_holds() or search.leaps() or search.finer_steps()):
            finished = True
            break
    modes = sorted(search.fitted.values(), key=search.score, reverse=True)
    ranking = [
        (m.posterior.form, m.loglik, search.score(m)) for m in modes if np.isfinite(m.loglik)
    ]
    lead = ranking[0][2]
    unfitted = [
        (f, min(s, lead)) for key, (f, s) in search.forecast.items() if key not in search.fitted
    ]
    return Selection(modes[0], ranking, [(f, s) for f, _, s in ranking] + unfitted, finished)
