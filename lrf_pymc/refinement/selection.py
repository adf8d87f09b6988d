"""Choosing the law and the flaws: one search, under one score.

A candidate scores its highest log-likelihood, divided by the leader's inflation, less the price
of its parts: see `Space.price`.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from lrf_pymc.compiled.threads import in_parallel
from lrf_pymc.dynamics import Force, Form, Instrument, Part
from lrf_pymc.dynamics.parameters import INITIAL
from lrf_pymc.dynamics.terms import DAMPING
from lrf_pymc.errors import LrfError
from lrf_pymc.refinement import excerpts, flaws, occam, precision, proposals, soundness, substitutes
from lrf_pymc.refinement.horizon import Horizon
from lrf_pymc.refinement.moves import Neighbourhood
from lrf_pymc.refinement.optimise import Mode, maximise
from lrf_pymc.refinement.posterior import Posterior
from lrf_pymc.refinement.proposals import Candidate
from lrf_pymc.refinement.space import Space
from lrf_pymc.refinement.weights import rests_on_one_stretch

_ROUNDS = 40
_FITS_PER_ROUND, _RESERVE = 4, 8
#: A longer horizon is also tried after every so many steps. The first time, it must do far better.
_PATIENCE = 3
_GLANCE = 5000
#: A candidate that trails by more than this has no weight worth fitting it for.
_HOPELESS = 6.0


class Selection(NamedTuple):
    """Every fitted candidate, with its score, best first."""

    ranking: list[tuple[Mode, float]]
    finished: bool
    near: Mode | None = None  # The last leader one step ahead, if the search went on from there.
    kept: float = 0.0  # Its share of a prediction.

    @property
    def best(self) -> Mode:
        return self.ranking[0][0]

    @property
    def weights(self) -> np.ndarray:
        return special.softmax([score for _, score in self.ranking])

    def support(self, holds: Callable[[Form], bool]) -> float:
        """The share of the candidates' weight for which a statement holds."""
        return float(min(self.weights @ [holds(mode.form) for mode, _ in self.ranking], 1.0))


class Search:
    """Each move fits some candidates, and says whether one of them takes the lead."""

    #: The gain in score at which a candidate's climb ends.
    tolerance = 0.05

    def __init__(self, space: Space, cores: int | None) -> None:
        self.space, self.cores = space, cores
        self.subdivision, self.inflation, self.steps = 1, 1.0, 0
        self.fitted: dict[Hashable, Mode] = {}
        self.done: set[Hashable] = set()
        self.horizon: Horizon | None = None
        self.near: Mode | None = None
        self.kept = 0.0
        self.faults = soundness.faults(space.problem) if space.chooses else []
        self.refused: set[Hashable] = set()
        self.rebate, self.largest = 0.0, np.inf  # See `occam`.

    def score(self, form: Form, loglik: float) -> float:
        rebate = self.rebate and self.rebate * form.has(Force(form.layout, 0, DAMPING))
        return loglik / self.inflation - self.space.cost(form, self.inflation) + rebate

    def offers(self, form: Form) -> bool:
        plain = self.largest == np.inf or occam.size(form, self.space) <= self.largest
        return plain and self.space.allows(form)

    @property
    def ranked(self) -> list[Mode]:
        return sorted(self.fitted.values(), key=lambda mode: -self.score(mode.form, mode.loglik))

    @property
    def best(self) -> Mode:
        return self.ranked[0]

    @property
    def lead(self) -> float:
        return self.score(self.best.form, self.best.loglik) if self.fitted else -np.inf

    def _first_time(self, *what: Hashable) -> bool:
        new = what not in self.done
        self.done.add(what)
        return new

    def fit(self, candidates: Sequence[Candidate]) -> bool:
        lead, space = self.lead, self.space

        def one(candidate: Candidate) -> Mode:
            form, starts = candidate
            posterior = Posterior(space.problem, form, self.subdivision, near=starts[0])
            rival = self.inflation * (lead - self.score(form, 0.0) - _HOPELESS)
            return maximise(posterior, starts, self.tolerance * self.inflation, rival)

        settled = ((space.settle(form), starts) for form, starts in candidates)
        self.enter(in_parallel(one, [c for c in settled if self.offers(c[0])], self.cores))
        return self.lead > lead + 0.5

    def enter(self, modes: Sequence[Mode]) -> None:
        """Those that are sound, each in place of a poorer fit of its form."""
        faults = [*self.faults, self._lucky]
        sound = [mode for mode in modes if not any(fault(mode) for fault in faults)]
        if not (self.fitted or any(np.isfinite(mode.loglik) for mode in sound)):
            sound, self.faults = list(modes), []  # Any law is better than none.
        self.refused |= {m.form.key for m in modes} - {m.form.key for m in sound}
        for mode in sound:
            both = mode, self.fitted.get(mode.form.key, mode)
            self.fitted[mode.form.key] = max(
                both, key=lambda m: (m.posterior.subdivision, m.loglik)
            )

    def _lucky(self, mode: Mode) -> bool:
        """Far ahead the errors are uneven, and one odd stretch can buy a new term the lead."""
        leads = self.fitted and self.score(mode.form, mode.loglik) > self.lead
        if not (leads and mode.form.horizon):
            return False
        new = [force for force in mode.form.forces() if not self.best.form.has(force)]
        return rests_on_one_stretch(mode, new, self.space, self.inflation)

    def weigh(self) -> bool:
        """Take the inflation from the leader, which may then lose the lead."""
        best = self.best
        if self._first_time("inflation", best.form.key, round(best.loglik)):
            self.inflation = best.inflation()
            self.rebate = occam.rebate(self.ranked, self.space, self.inflation)
        return self.best is not best

    def optional(self, form: Form) -> tuple[list[Part], list[Part]]:
        """The parts that a slope can price, and the trims of a `Neighbourhood`."""
        space = self.space
        slots = {part.slot: part for part in (*space.flaws, *form.having(Instrument))}
        smooth = (slots[part.slot] for part in space.flaws)
        optional: list[Part] = [part for part in smooth if part.smooth(form.hold)]
        return optional + [force for force in space.terms if space.in_turn(force, form)], []

    def begin(self) -> None:
        for subdivision in (1, 4, precision.FINEST):
            self.subdivision = subdivision
            self.fit(proposals.first(self.space))
            if np.isfinite(self.lead):
                return

    def neighbours(self) -> list[Candidate]:
        """Those of the leader that are forecast to do best. The best single change comes second,
        and other single ones that would take the lead come last, in reserve."""
        best, space = self.best, self.space
        if not self._first_time("neighbours", best.form.key, round(best.loglik)):
            return []
        around, lead = Neighbourhood(best, *self.optional(best.form)), self.lead
        moves: dict[Hashable, tuple[float, Form, Sequence, Sequence]] = {}
        trimmed = around.trimmed(lambda part: self.inflation * space.price(part, self.inflation))
        for gain, drop, add in (*around.moves(), *trimmed):
            form = around.target(drop, add)
            score = self.score(form, best.loglik + gain)
            if score > lead - _HOPELESS and self.offers(form := space.settle(form)):
                if form.key in self.refused:
                    continue
                known = self.fitted.get(form.key)
                # A candidate that was fitted from a poor start gets one more chance from here.
                least = max(lead, self.score(form, known.loglik)) + 2 if known else -np.inf
                if score > moves.get(form.key, [least])[0]:
                    moves[form.key] = score, form, drop, add
        fresh = sorted(moves.values(), key=lambda move: -move[0])
        singles = [move for move in fresh if len(move[2]) + len(move[3]) == 1]
        chosen = {move[1].key: move for move in fresh[:1] + singles[:1] + fresh[1:]}
        best_few = list(chosen.values())[:_FITS_PER_ROUND]
        taken = {move[1].key for move in best_few}
        best_few += [x for x in singles if x[0] > lead and x[1].key not in taken][:_RESERVE]
        return [(form, around.starts(drop, add)) for _, form, drop, add in best_few]

    def promising(self, candidates: list[Candidate]) -> list[Candidate]:
        """On a long record, those that gain half their price on its liveliest stretch. Their
        fits there are further starts."""
        if not candidates or not (short := excerpts.of(self.best, _GLANCE)):
            return candidates
        space, start = self.space, short.point
        fresh = {key: x for key, x in start.items() if key.kind == INITIAL}

        def glanced(candidate: Candidate) -> list[Candidate]:
            form, starts = space.settle(candidate[0]), [each | fresh for each in candidate[1]]
            price = self.score(short.form, 0.0) - self.score(form, 0.0)
            needed = short.loglik + self.inflation * price / 2
            posterior = Posterior(short.posterior.problem, form, self.subdivision, near=starts[0])
            fit = maximise(posterior, starts, 0.2 * self.inflation, needed, 15)
            found = {key: x for key, x in fit.point.items() if key.kind != INITIAL}
            further = candidate[0], [*candidate[1], candidate[1][0] | found]
            return [further] if fit.loglik > needed else []

        allowed = [each for each in candidates if self.offers(space.settle(each[0]))]
        return sum(in_parallel(glanced, allowed, self.cores), [])

    def step(self) -> bool:
        """The leader's neighbours, and beside them each flaw or hold that was never tried."""
        best = self.best
        self.horizon = self.horizon or Horizon(self.space, self.ranked, self.cores)
        self.steps += 1
        # Under a false structure there is no end of terms that help one step ahead.
        if self.steps % _PATIENCE == 0 and self.longer_horizon(self.steps == _PATIENCE):
            return True
        untried = [
            (form, starts)
            for form, starts in flaws.candidates(best, self.space)
            if self._first_time(frozenset(form.parts) ^ frozenset(best.form.parts), form.hold)
        ]
        crowded = sum(force.nonlinear for force in best.form.forces()) > 2
        sources = [self.neighbours, *[self.substitutes] * (crowded and best.form.layout.single)]
        near, *simpler = in_parallel(lambda source: source(), sources, self.cores)
        if self.fit([*near[:2], *self.promising(sum(simpler, untried))]):
            return True
        # A move that proves unsound does not use up the turn of another.
        for tried in range(2, len(near), 2):
            if sum(form.key not in self.refused for form, _ in near[:tried]) >= _FITS_PER_ROUND:
                break
            if self.fit(near[tried : tried + 2]):
                return True
        return False

    def substitutes(self) -> list[Candidate]:
        if not self._first_time("substitutes", self.best.form.key):
            return []

        def fresh(form: Form) -> bool:
            return self._first_time("substitute", form.key)

        return list(substitutes.candidates(self.best, self.space, fresh))

    def far(self) -> bool:
        """What no forecast reaches, from a leader that has no better neighbour."""
        every = [*flaws.candidates(self.best, self.space)]
        every = [c for c in every if c[0].key not in self.fitted and self._first_time(c[0].key)]
        return self.fit(self.promising(every + self.substitutes()))

    def finer_steps(self) -> bool:
        """Double the integrator's steps if its error moves the law, or could pass for a term."""
        best = self.best
        untried = self._first_time("steps", best.form.key, best.posterior.subdivision)
        if not (untried and (refitted := precision.finer(best, self.inflation))):
            return False
        rivals, self.fitted[best.form.key] = self.ranked[1:3], refitted
        # A leader that loses by them owed its lead to the error. One that gains would win by
        # them alone, so its closest rivals and all later candidates get them too.
        if refitted.loglik - best.loglik > -2.0 * self.inflation:
            self.subdivision = max(self.subdivision, refitted.posterior.subdivision)
            self.fit([(rival.form, [rival.point]) for rival in rivals])
        return True

    def equal_steps(self) -> bool:
        """A steep term brings finer steps with it, and may lead by those alone."""
        best = self.best
        rival = next((mode for mode in self.ranked if not mode.form.steep), best)
        if rival is best or not self._first_time("fair", rival.form.key, best.form.key):
            return False
        level = precision.level_with(rival, best)
        least = self.inflation * (self.lead - self.score(rival.form, 0.0))
        if (refitted := maximise(level, [rival.point], rival=least)).loglik < least:
            return False
        self.enter([refitted])
        if self.best is not best:
            self.subdivision = max(self.subdivision, level.subdivision)
        return self.best is not best

    def longer_horizon(self, decisive: bool = False) -> bool:
        """Start afresh, if a law predicts better when it is fitted to look farther ahead."""
        untried = self._first_time("horizon", self.best.form.key, decisive)
        if not (untried and self.horizon and (far := self.horizon.longer(self.best, decisive))):
            return False
        if not self.near:
            self.near, self.kept = self.best, far.kept
        # The structure then lacks something, which any further pliable flaw would only mimic.
        had = {part.slot for fit in far.fits for part in fit.form.having(Instrument)}
        kept = tuple(p for p in self.space.flaws if p.slot in had or not self.space.pliable(p))
        self.space = replace(self.space, flaws=kept)
        self.fitted, self.done, self.refused, self.horizon = {}, set(), set(), None
        self.largest = np.inf
        self.enter(far.fits)
        return True

    def plainer(self) -> bool:
        """Far ahead, go on from a smaller law that predicts as well, and offer none larger."""
        best, space = self.best, self.space
        if best.form.free or not (best.form.horizon and self._first_time("plainer")):
            return False
        if (plain := occam.plainest(self.ranked, space, self.cores)) is best:
            return False
        self.largest = occam.size(plain.form, space)
        self.fitted = {key: mode for key, mode in self.fitted.items() if self.offers(mode.form)}
        # Its climb may have been given up.
        self.enter([maximise(plain.posterior, [plain.point], self.tolerance * self.inflation)])
        return True


def select(
    space: Space,
    cores: int | None,
    tell: Callable[[int], None] = lambda n: None,
    kind: Callable[[Space, int | None], Search] = Search,
) -> Selection:
    """`tell` hears the count of fits."""
    search = kind(space, cores)
    search.begin()
    if not np.isfinite(search.lead):
        raise LrfError(
            "Every candidate law blows up on this record: check the sensor and the sampling "
            "rate, give another --law, or stop at stage 2 with --no-refine."
        )
    moves = [search.weigh, search.finer_steps, search.step]
    moves += [search.equal_steps, search.far, search.plainer, search.longer_horizon]
    for _ in range(_ROUNDS):
        tell(len(search.fitted))
        if finished := not any(move() for move in moves):
            break
    finite = (mode for mode in search.ranked if np.isfinite(mode.loglik))
    ranking = [(mode, search.score(mode.form, mode.loglik)) for mode in finite]
    return Selection(ranking, finished, search.near, search.kept)
