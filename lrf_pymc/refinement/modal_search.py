"""The search on a structure of modes, under the same score.

A real structure always has more modes than its model, and one step ahead the faintest of them
outweigh the law. So this search judges whole simulations, unless the motion is too strongly
nonlinear or too random for one to follow it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lrf_pymc.dynamics import LINEAR, MASS, NOISE, Force, Form, Part, Point
from lrf_pymc.dynamics.band import Band
from lrf_pymc.dynamics.disturbances import FREE
from lrf_pymc.dynamics.modes import (
    ModalTerm,
    Phase,
    Reach,
    Resonance,
    Stirring,
    finding,
    nonlinear,
    reading,
    start,
)
from lrf_pymc.dynamics.steady import Steady
from lrf_pymc.refinement import flaws, joints, soundness, validation
from lrf_pymc.refinement.optimise import Mode, maximise
from lrf_pymc.refinement.posterior import Posterior
from lrf_pymc.refinement.problem import first_guess
from lrf_pymc.refinement.proposals import Candidate
from lrf_pymc.refinement.selection import Search
from lrf_pymc.refinement.space import Space

#: A simulation that misses more than this share of the gentlest record is no safe start.
_ASTRAY = 0.15
#: The most of a record's variance that a jump's ramp is expected to miss.
_JUMP = 0.01
#: Frequencies that differ by less than this share are of one mode.
_SAME = 0.02
#: A refit is not expected to cut a loss by more than this factor.
_REGAINED = 10.0


class ModalSearch(Search):
    """If the modes are `counted`, it adds and drops none."""

    tolerance = 0.3

    def __init__(self, space: Space, cores: int | None, counted: bool, band: Band | None) -> None:
        super().__init__(space, cores)
        self.counted, self.band = counted, band
        self._tried: dict[frozenset[Force], list[float]] = {}
        self.faults += soundness.of_modes(space.chooses)

    def begin(self) -> None:
        space, data = self.space, self.space.problem.data
        assert data.survey.modes
        if not data.ambient and self.fit([self._linear()]):
            self.weigh()
            self.fit(self._other_start())
            self.fit(list(joints.candidates(self.best, {x.term.name: x for x in space.terms})))
            if data.survey.modes.missed < _ASTRAY or self._missed(self.best) < _ASTRAY:
                return
        simulated, self.fitted, self.inflation = self.fitted, {}, 1.0
        stirred = (Stirring(space.base.layout, mode) for mode in space.base.modes if not mode.own)
        self.space = replace(space, base=space.base.changed(stirred))
        super().begin()
        # A filter leaves nothing outside its band, so one step ahead a band is all but certain.
        if self.band and np.isfinite(self.lead) and not data.ambient:
            near, self.fitted = self.ranked, simulated
            self.fit([(self._free(each.form), [each.point | self._loose()]) for each in near])

    def _other_start(self) -> list[Candidate]:
        """The leader as a steady state; or if it is one, with first states of its own."""
        form, data = self.best.form, self.space.problem.data
        open_to = form.free and data.initial_state is None and data.led
        if not (open_to and self._first_time("start", form.changed(drop=form.having(Steady)).key)):
            return []
        had = form.having(Steady)
        return [(form.changed([Steady(form.layout)] * (not had), had), [self.best.point])]

    def _missed(self, mode: Mode, level: int = 0) -> float:
        """The share of a record's variance that a fit misses; by default of the gentlest."""
        data = self.space.problem.data
        index = reading.by_level(data.records)[level]
        errors = mode.posterior.errors(mode.x, index)[0]
        missed = np.mean(np.nanmean(errors**2, axis=0) / data.variances[index])
        return float(missed) if np.isfinite(mode.loglik) else np.inf

    def _set_free(self) -> bool:
        """Start afresh with simulations, if that of the leader follows the record."""
        best, problem = self.best, self.space.problem
        if best.form.free or problem.data.ambient or not self._first_time("free", best.form.key):
            return False
        posterior = Posterior(problem, self._free(best.form), self.subdivision, near=best.point)
        free = maximise(posterior, [best.point | self._loose()], 0.5)
        if not self._missed(free) < _ASTRAY:
            return False
        self.fitted, self.done, self.refused = {}, set(), set()
        self.enter([free])
        return True

    def _free(self, form: Form) -> Form:
        return validation.at_length(form, FREE, self.space.seen)

    def _loose(self) -> Point:
        """Noises to start a simulation from."""
        layout, data = self.space.base.layout, self.space.problem.data
        return {
            NOISE.at(layout, k).in_record(index, len(data.records)): 0.1 * variance * data.averaged
            for index, each in enumerate(data.variances)
            for k, variance in enumerate(each)
        }

    def _linear(self) -> Candidate:
        """The simplest equation, from the survey's modes."""
        problem, form = self.space.problem, self.space.settle(self._free(self.space.base))
        modes, layout, guess = problem.data.survey.modes, form.layout, first_guess(problem, form)
        assert modes
        known = problem.masses.family == "fixed" or not modes.inertia
        own, mass = modes.own, guess[MASS.at(layout, 0)] if known else modes.inertia or 0.0
        point = guess | self._loose() | {MASS.at(layout, 0): mass}
        linear = own.omega**2 * mass, 2 * own.damping_ratio * own.omega * mass
        point |= {
            Force(layout, 0, term).coefficient: x for term, x in zip(LINEAR, linear, strict=True)
        }
        for index, state in enumerate(modes.first_states):
            keys = (key.in_record(index, len(modes.first_states)) for key in form.initial)
            point |= zip(keys, state, strict=False)
        # The survey allowed for the modes that are left out. What is not needed is dropped later.
        outside = (part for part in start.residual_terms(layout, own) if part.suits(form.hold))
        return form.changed(outside), [point, guess | self._loose()]

    def optional(self, form: Form) -> tuple[list[Part], list[Part]]:
        layout, (optional, trims) = form.layout, super().optional(form)
        if self.space.chooses:
            optional += [ModalTerm(layout, *each) for each in nonlinear.products(form.modes)]
        own = next(mode for mode in form.modes if mode.own)
        trims += start.residual_terms(layout, own)
        for mode, output in ((m, k) for m in form.modes for k in range(len(layout.sensors))):
            # With no input, only the phases between the outputs mean anything.
            trims += [Phase(layout, mode, output)] * bool(layout.forced or output != mode.output)
        return optional, trims + self._joint(form) * bool(form.having(Reach))

    def _joint(self, form: Form) -> list[Part]:
        return [Reach(form.layout, mode) for mode in form.modes if not mode.own]

    def step(self) -> bool:
        """A slope sees neither a further mode, nor a joint but for its faint beginnings."""
        if self._set_free() or self._mirror():
            return True
        best, candidates = self.best, self._other_start()
        if not best.form.having(Reach):
            jointed = self.space.settle(best.form.changed(self._joint(best.form)))
            if jointed.having(Reach) and self._first_time("joint", frozenset(jointed.forces())):
                candidates.append((jointed, [best.point]))
        if not self.counted and self._first_time("further", best.form.key):
            candidates += self._further(best)
        return self.fit(candidates) or super().step()

    def _mirror(self) -> bool:
        """A joint acts on a mode mostly by the product of its two numbers there. So the likelihood
        has a peak for either sign of the pair, and no climb passes from one to the other."""
        lead, form = self.lead, self.best.form
        reaches = [part for part in form.having(Reach) if not part.mode.joint]
        if reaches and self._first_time("mirror", *form.modes):
            for _ in reaches:
                point = self.best.point
                flips = (point | {key: -point[key] for key in part.parameters} for part in reaches)
                if not self.fit([(form, [flipped]) for flipped in flips]):
                    break
        return self.lead > lead + 0.5

    def _further(self, leader: Mode) -> Iterator[Candidate]:
        """With the modes that the leader's errors plainly have. Each is tried once for each law."""
        form, data = leader.form, leader.posterior.problem.data
        if data.ambient or len(form.modes) >= finding.MOST_MODES:
            return
        assert data.survey.modes
        errors = [leader.posterior.errors(leader.x, i)[0] for i in range(len(data.records))]
        tried = self._tried.setdefault(frozenset(form.forces()), [])
        left = data.records, errors, form.modes, self.band
        for part, values in start.further(data.survey.modes, *left):
            if all(abs(x / part.mode.frequency - 1) > _SAME for x in tried):
                tried.append(part.mode.frequency)
                reach = [Reach(form.layout, part.mode)] * bool(form.having(Reach))
                yield form.changed([part, *reach]), [leader.point | values]

    def far(self) -> bool:
        """Or else a further mode may go, or the joint, unless the loss is plain without a fit."""
        best, space = self.best, self.space
        groups: list[Sequence[Part]] = [
            [part] for part in best.form.having(Resonance) if not self.counted
        ]
        fewer = (best.form.changed(drop=each) for each in [*groups, best.form.having(Reach)])
        candidates = []
        for form in map(space.settle, fewer):
            if form.key not in self.fitted and self._first_time(form.key):
                posterior = Posterior(space.problem, form, self.subdivision, near=best.point)
                loglik = posterior.loglik(posterior.coordinates(best.point)[None])[0]
                saved = self.score(form, 0.0) - self.score(best.form, 0.0)
                if best.loglik - loglik < _REGAINED * saved * self.inflation:
                    candidates.append((form, [best.point]))
        return super().far() or self.fit(candidates)

    def _lucky(self, mode: Mode) -> bool:
        """A simulation's terms may each act at one level alone. But a mode that the survey found
        plain goes only if it costs nothing: the inflation is that of other frequencies' errors."""
        if not (mode.form.free and self.fitted):
            return super()._lucky(mode)
        plain = self.space.base.having(Resonance)
        gone = [part for part in plain if self.best.form.has(part) and not mode.form.has(part)]
        return bool(gone) and self.best.loglik - mode.loglik > sum(map(self.space.price, gone))

    def finer_steps(self) -> bool:
        """Where a law leaves more than noise, the integrator's error is lost in that. Only that of
        a jump can be any large part of it."""
        best = self.best
        if flaws.clues(best).strained and (not best.form.steep or self._missed(best, -1) > _JUMP):
            return False
        return super().finer_steps()

    def substitutes(self) -> list[Candidate]:
        """Their regression knows the lone mass's motion, and not a joint's."""
        return [] if self.best.form.having(Reach) else super().substitutes()

    def longer_horizon(self, decisive: bool = False) -> bool:
        return not self.best.form.free and super().longer_horizon(decisive)
