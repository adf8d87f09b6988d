"""Where the search looks, and how a candidate is written in a line."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lrf_pymc.dynamics import CONSTANT, LINEAR, Force, Form, Offset, Part, Term
from lrf_pymc.dynamics.disturbances import Residual
from lrf_pymc.dynamics.instruments import INSTRUMENTS
from lrf_pymc.laws.estimate import Estimate
from lrf_pymc.laws.formula import Formula


class Space(NamedTuple):
    """`base` with any of the `optional` parts, under any of the `holds`."""

    base: Form
    optional: tuple[Part, ...]
    holds: tuple[str, ...]

    def library(self, element: int) -> list[Term]:
        return [p.term for p in self.optional if isinstance(p, Force) and p.element == element]

    @property
    def offsets(self) -> list[Offset]:
        return [part for part in self.optional if isinstance(part, Offset)]


def search_space(
    estimate: Estimate,
    formula: Formula | None,
    library: Sequence[Term],
    holds: Sequence[str],
    settings: Mapping[str, object],
) -> Space:
    """`settings` impose an instrument with True or rule it out with False, by its `setting`."""
    layout, elements = estimate.layout, range(len(estimate.layout.elements))
    base: list[Part] = [*estimate.forces(formula or Formula(LINEAR, None))]
    if formula is None:
        # A lone mass may lack a spring or a damper. A joint of a structure keeps both.
        terms = [term for term in library if layout.single or term not in LINEAR]
    else:
        terms = [CONSTANT] * (formula.constant is None)
    optional: list[Part] = [Force(layout, element, term) for element in elements for term in terms]
    for kind in INSTRUMENTS:
        if (wanted := settings.get(kind.setting)) is not False:
            for part in kind.candidates(layout):
                (base if wanted or part.assumed else optional).append(part)
    holds = tuple(hold for hold in holds if all(part.suits(hold) for part in base))
    return Space(Form(layout, (*base, Residual(layout)), holds[0]), tuple(optional), holds)


def describe(form: Form) -> str:
    terms = " + ".join(
        "surface" if force.term.in_surface else force.label
        for force in form.forces()
        if (form.layout.single or force.term not in LINEAR)
        and (not force.term.in_surface or force.term.name == "T2(z)*T0(v)")
    )
    notes = [str(part) for kind in INSTRUMENTS for part in form.having(kind) if not part.assumed]
    notes += [f"{form.hold} hold"] * (form.hold != "bandlimited")
    return (terms or "linear") + (f" ({', '.join(dict.fromkeys(notes))})" if notes else "")
