"""Where the search looks, what each part costs there, and how a candidate is written in a line."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lrf_pymc.dynamics import CONSTANT, LINEAR, Force, Form, Instrument, Offset, Part, Term, origin
from lrf_pymc.dynamics.disturbances import Residual, Slack
from lrf_pymc.dynamics.instruments import INSTRUMENTS
from lrf_pymc.dynamics.instruments.survey import Wish, Wishes
from lrf_pymc.laws.formula import Formula
from lrf_pymc.refinement.problem import Problem
from lrf_pymc.symbolic.expression import variables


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

    @cached_property
    def biased(self) -> bool:
        """Whether an input has a mean, which may be an offset of its sensor."""
        u = self.problem.data.whole[self.problem.data.main].u
        means = [block.mean(axis=0) for block in np.array_split(u, 8)]
        chance = np.minimum(2 * np.std(means, axis=0), 0.1 * u.std(axis=0))
        return bool(np.any(np.abs(u.mean(axis=0)) > chance))

    def settle(self, form: Form) -> Form:
        """With the offsets that the convention of `dynamics.origin` gives it."""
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
        placed = [force.term for force in forces if "z" in variables(force.term.graph)]
        if not (placed and any(f.term == CONSTANT and f in self.terms for f in forces)):
            return True
        if origin.closed(frozenset(force.term for force in forces)) and self.offsets is not False:
            return False
        return self.biased or self.offsets is False or any(term.shape for term in placed)

    @cached_property
    def _prices(self) -> dict[Part, float]:
        return {}

    @cached_property
    def _unit(self) -> tuple[float, float]:
        """The price of a parameter, and of being one among the optional parts."""
        options = 1 + len(self.terms) + len(self.flaws)
        return 0.5 * np.log(self.problem.data.observations), np.log(options)

    def price(self, part: Part) -> float:
        if part not in self._prices:
            parameter, choice = self._unit
            if isinstance(part, Force):
                choice *= part.term not in (*LINEAR, *[CONSTANT] * self.biased)
            elif isinstance(part, Offset):
                choice = 0.0
            elif isinstance(part, Instrument):
                sightings = self.problem.data.survey.sightings
                seen = {each.part.slot for each in sightings if each.sure and each.priors}
                choice *= -1 if part.slot in seen else 1
            cost = parameter * self.problem.estimated(part) + choice
            self._prices[part] = 0.0 if isinstance(part, Residual | Slack) else cost
        return self._prices[part]

    def cost(self, form: Form) -> float:
        return sum(map(self.price, form.parts)) + self._unit[1] * (form.hold != self.holds[0])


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
        # A lone mass may lack a spring or a damper. A joint of a structure keeps both.
        terms = [term for term in library if layout.single or term not in LINEAR]
    else:
        terms = [CONSTANT] * (formula.constant is None)
    forces = [Force(layout, e, term) for e in range(len(layout.elements)) for term in terms]
    base += Offset.candidates(layout) * (offsets is not False)
    base += problem.data.survey.parts(sure=True)
    every = (part for kind in INSTRUMENTS for part in kind.candidates(layout))
    flaws = [p for p in every if not p.settled and wishes.get(p.slot, Wish()).stated is not False]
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
    notes = [str(part) for part in flaws if not part.settled]
    notes += [f"{form.hold} hold"] * (form.hold != "bandlimited")
    return (terms or "linear") + (f" ({', '.join(dict.fromkeys(notes))})" if notes else "")
