"""Where the search looks, what each part costs there, and how a candidate is written in a line."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import log

import numpy as np

from lrf_pymc.dynamics import CONSTANT, LINEAR, Force, Form, Instrument, Offset, Part, Term, origin
from lrf_pymc.dynamics.disturbances import Residual, Slack
from lrf_pymc.dynamics.instruments import INSTRUMENTS
from lrf_pymc.dynamics.instruments.delay import DELAY, Delay
from lrf_pymc.dynamics.instruments.survey import Wish, Wishes
from lrf_pymc.dynamics.library import FOLLOWS, IN_PLACE_OF, NAMED
from lrf_pymc.dynamics.modes import Gains, ModalPart, ModalTerm, OutOfBand, Reach, Stirring
from lrf_pymc.dynamics.steady import Steady
from lrf_pymc.dynamics.terms import DAMPING
from lrf_pymc.laws.formula import Formula
from lrf_pymc.refinement.problem import Problem

#: With fewer samples than this, a parameter would cost less than the 1 nat of Akaike (1974).
_FEWEST = np.exp(2)
#: The logarithm of the odds that a real mass has some viscous damping.
_DAMPED = 2.5


@dataclass(frozen=True, eq=False)
class Space:
    """`base` with any of the `terms` and `flaws`, under any of the `holds`."""

    problem: Problem
    base: Form
    terms: tuple[Force, ...]
    flaws: tuple[Instrument, ...]  # One for each slot that is open.
    holds: tuple[str, ...]
    wishes: Wishes
    offsets: bool | None

    def library(self, element: int) -> list[Term]:
        return [force.term for force in self.terms if force.element == element]

    @property
    def chooses(self) -> bool:
        """Whether the terms are the search's to choose, and not the user's."""
        return any(force.term != CONSTANT for force in self.terms)

    def in_turn(self, force: Force, form: Form) -> bool:
        """Whether the form has whatever the search must have before this force."""
        before = FOLLOWS.get(force.term)
        return not before or force not in self.terms or form.has(replace(force, term=before))

    @cached_property
    def biased(self) -> bool:
        """Whether an input has a mean, which may be an offset of its sensor."""
        u = self.problem.data.whole[self.problem.data.main].u
        means = [block.mean(axis=0) for block in np.array_split(u, 8)]
        chance = np.minimum(2 * np.std(means, axis=0), 0.1 * u.std(axis=0))
        return bool(np.any(np.abs(u.mean(axis=0)) > chance))

    def settle(self, form: Form) -> Form:
        """With the offsets that the convention of `dynamics.origin` gives it, and without what
        belongs to a mode or a joint that it lacks."""
        if modes := set(form.modes):
            jointed = any(force.nonlinear for force in form.forces())
            lost = [part for part in form.having(ModalPart) if not part.needs <= modes]
            lost += [part for part in form.having(Reach) if not (jointed or part.mode.joint)]
            known = (Reach(form.layout, mode) for mode in form.modes if mode.joint)
            form = form.changed(known, lost)
        if self.offsets is not None:
            return form
        offsets = [offset for offset in Offset.candidates(form.layout) if offset.sets_origin]
        return form.changed(drop=offsets) if origin.movable(form) else form.changed(offsets)

    def allows(self, form: Form) -> bool:
        flaws = {part.slot: part for part in form.having(Instrument)}
        for slot, wish in self.wishes.items():
            if slot not in flaws and wish.imposed and slot in self.seen:
                return False
            if slot in flaws and (
                wish.stated is False or wish.order not in (None, flaws[slot].order)
            ):
                return False
        if form.horizon and any(p.random and p.slot not in self.seen for p in flaws.values()):
            return False
        laws = [form.forces(element) for element in range(len(form.layout.elements))]
        suited = all(part.suits(form.hold) for part in form.parts)
        suited &= all(self.in_turn(force, form) for force in form.forces())
        return suited and all(forces and self._at_rest(forces) for forces in laws)

    @cached_property
    def seen(self) -> set[tuple]:
        """The slots of the flaws that the survey was sure of, or that the user imposed."""
        return {part.slot for part in self.base.having(Instrument)}

    def pliable(self, part: Part) -> bool:
        """Whether it is a flaw, not `seen`, that can stand in for what the structure lacks."""
        return isinstance(part, Instrument) and part.pliable and part.slot not in self.seen

    def _at_rest(self, forces: Sequence[Force]) -> bool:
        """A polynomial with a constant is one without, about the position of rest. Only that one
        is offered, unless the constant may cancel an input's offset."""
        placed = [force.term for force in forces if "z" in force.term.reads]
        if not (placed and any(f.term == CONSTANT and f in self.terms for f in forces)):
            return True
        if origin.closed(frozenset(force.term for force in forces)) and self.offsets is not False:
            return False
        return self.biased or self.offsets is False or any(term.shape for term in placed)

    @cached_property
    def _choice(self) -> float:
        """The price of being one among the optional parts."""
        return np.log(1 + sum(force.term not in NAMED for force in self.terms) + len(self.flaws))

    @cached_property
    def _bills(self) -> dict[Part, tuple[int, float]]:
        return {}

    def _bill(self, part: Part) -> tuple[int, float]:
        """A part's count of parameters, and the price of choosing it."""
        if isinstance(part, Residual | Slack):
            return 0, 0.0
        if isinstance(part, Steady):
            return -len(self.base.initial) * len(self.problem.data.led), 0.0
        choice = self._choice
        if isinstance(part, Force):
            choice *= part.term not in (*LINEAR, *[CONSTANT] * self.biased)
            # The named laws together are as likely as one basic term. Any memory ranks with them.
            choice += np.log(len(NAMED)) * bool(part.term in NAMED or part.term.memory)
        elif isinstance(part, ModalTerm):
            choice += np.log(len(self.base.modes))
        elif isinstance(part, Offset | Gains | Reach | Stirring | OutOfBand):
            choice = 0.0
        elif isinstance(part, Instrument):
            sightings = self.problem.data.survey.sightings
            seen = {each.part.slot for each in sightings if each.sure and each.priors}
            choice *= -1 if part.slot in seen else 1
        return self.problem.estimated(part), choice

    def price(self, part: Part, inflation: float = 1.0) -> float:
        """Each parameter costs half the logarithm of the samples, less their `inflation`."""
        if part not in self._bills:
            self._bills[part] = self._bill(part)
        count, choice = self._bills[part]
        return 0.5 * log(max(self.problem.data.observations / inflation, _FEWEST)) * count + choice

    def cost(self, form: Form, inflation: float = 1.0) -> float:
        prices = (self.price(part, inflation) for part in form.parts)
        return sum(prices) + self._choice * (form.hold != self.holds[0]) - self._expected(form)

    def _expected(self, form: Form) -> float:
        """What a lone mass is likely to have: viscous damping, and with no spring a steady load,
        since no position of rest can then take that up."""
        if not form.layout.single:
            return 0.0
        terms = [force.term for force in form.forces()]
        damped = any(IN_PLACE_OF.get(term, term) == DAMPING for term in terms)
        loaded = CONSTANT in terms and not (self.biased or form.sprung)
        return _DAMPED * damped + self._choice * loaded


def search_space(
    problem: Problem,
    formula: Formula | None,
    library: Sequence[Term],
    holds: Sequence[str],
    wishes: Wishes,
    offsets: bool | None = None,
) -> Space:
    """`offsets` imposes an offset on every sensor, or rules them out."""
    estimate, layout = problem.estimate, problem.estimate.layout
    base: list[Part] = [*estimate.forces(formula or Formula(LINEAR, None)), Residual(layout)]
    if formula is None:
        # A lone mass may lack a spring or a damper. A joint of a structure keeps both, like a mode.
        lone = layout.single and not problem.data.survey.modes
        terms = [term for term in library if lone or term not in LINEAR]
    else:
        terms = [CONSTANT] * (formula.constant is None)
    everywhere = (Force(layout, e, term) for e in range(len(layout.elements)) for term in terms)
    forces = [force for force in everywhere if force.possible]
    base += Offset.candidates(layout) * (offsets is not False)
    base += (sure := problem.data.survey.parts(sure=True))
    every = (part for kind in INSTRUMENTS for part in kind.candidates(layout))
    flaws = [p for p in every if not p.settled and wishes.get(p.slot, Wish()).stated is not False]
    if modes := problem.data.survey.modes:
        late, taken = Delay(layout), [part.slot for part in sure]
        open_to = late in flaws and late.slot not in taken
        base += [*modes.parts, *[late] * (DELAY in modes.point and open_to)]
        # Among modes, a filter or a drift would mimic those that are left out.
        flaws = [part for part in flaws if not part.pliable or part.slot in taken]
    holds = tuple(hold for hold in holds if all(part.suits(hold) for part in base))
    start = Form(layout, (), holds[0]).changed(base)
    return Space(problem, start, tuple(forces), tuple(flaws), holds, wishes, offsets)


def describe(form: Form) -> str:
    terms = " + ".join(
        "surface" if force.term.in_surface else force.label
        for force in form.forces()
        if (form.layout.single or force.term not in LINEAR)
        and (not force.term.in_surface or force.term.name == "T2(z)*T0(v)")
    )
    flaws = (part for part in form.having(Instrument) if not isinstance(part, Offset))
    modal = [term.parameters[0].label for term in form.having(ModalTerm)]
    terms = " + ".join(filter(None, [terms, *modal]))
    notes = [f"{len(form.modes)} modes"] * (len(form.modes) > 1)
    notes += ["joint"] * bool(form.having(Reach))
    notes += ["steady"] * bool(form.having(Steady))
    notes += [str(part) for part in flaws if not part.settled]
    notes += [f"{form.hold} hold"] * (form.hold != "bandlimited")
    return (terms or "linear") + (f" ({', '.join(dict.fromkeys(notes))})" if notes else "")
