"""The known forces in an element: a term of a law, or stage 1's spring and damper."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lrf_pymc.dynamics import ground
from lrf_pymc.dynamics.friction import Slip
from lrf_pymc.dynamics.layout import GROUND
from lrf_pymc.dynamics.parameters import Dimension, Kind, Parameter, Point
from lrf_pymc.dynamics.parts import Assembly, Part, Sizes, Step
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.dynamics.terms import ABSOLUTE, CONSTANT, DAMPING, LINEAR, STIFFNESS, UNITS, Term
from lrf_pymc.symbolic.expression import ZERO, Bindings, Node, Value, apply, substitute, variable
from lrf_pymc.symbolic.softening import soften
from lrf_pymc.symbolic.tape import State

COEFFICIENT = Kind("coefficient", "term", mechanical=True, bare=True)
SHAPE = Kind("shape", "shape_parameter", mechanical=True, bare=True)
SPRING = Kind("k", "element", Dimension(1, -1), positive=True, mechanical=True)
DAMPER = Kind("c", "element", Dimension(1, -1, 1), positive=True, mechanical=True)


@dataclass(frozen=True)
class _InElement(Part):
    step = Step.LAW
    element: int

    def _stretch(self, assembly: Assembly) -> dict[str, Node]:
        i, j = self.layout.elements[self.element]
        motion = {"z": [ZERO, *assembly.z], "v": [ZERO, *assembly.v]}
        return {n: x[j] - x[i] for n, x in motion.items()}


class SpringAndDamper(_InElement):
    @property
    def parameters(self) -> list[Parameter]:
        return [kind.at(self.layout, self.element) for kind in (SPRING, DAMPER)]

    def apply(self, assembly: Assembly) -> None:
        pairs = zip(self.parameters, self._stretch(assembly).values(), strict=True)
        assembly.laws[self.element] += [parameter.node * x for parameter, x in pairs]


@dataclass(frozen=True)
class Force(_InElement):
    """A term, times its coefficient."""

    term: Term

    @property
    def label(self) -> str:
        joints = self.layout.labels
        return f"{joints[self.element]}:" * (len(joints) > 1) + self.term.name

    @property
    def nonlinear(self) -> bool:
        return self.term not in (*LINEAR, CONSTANT)

    @property
    def possible(self) -> bool:
        """Only a joint on a shaken base has an absolute motion beside its own."""
        shaken = GROUND in self.layout.forced and GROUND in self.layout.elements[self.element]
        return shaken or not self.term.absolute

    @cached_property
    def coefficient(self) -> Parameter:
        powers = self.term.powers
        return COEFFICIENT.of(self.label, powers and Dimension(1, -sum(powers), powers[1]))

    @cached_property
    def shapes(self) -> dict[str, Parameter]:
        """By the names that the term's arithmetic uses."""
        units = {name: UNITS[shape.unit] for name, shape in self.term.shape.items()}
        return {
            name: SHAPE.of(f"{self.label}.{name}", Dimension(0, z + v, -v))
            for name, (z, v) in units.items()
        }

    def shaped(self, shape: Mapping[str, float]) -> Point:
        return {parameter: shape[name] for name, parameter in self.shapes.items()}

    def shape_at(self, values: Bindings) -> dict[str, Value]:
        """The inverse of `shaped`."""
        return {name: values[parameter] for name, parameter in self.shapes.items()}

    @property
    def parameters(self) -> list[Parameter]:
        return [self.coefficient, *self.shapes.values()]

    @property
    def memories(self) -> list[str]:
        return [f"{name}.{self.label}" for name in self.term.memories]

    @property
    def rank(self) -> tuple[int, ...]:
        return self.step, self.element, self.term != STIFFNESS, self.term != DAMPING

    def priors(self, sizes: Sizes) -> list[Prior]:
        """Wide enough for ten times the whole force, and about the shapes' starting values."""
        z, v, _ = sizes.spreads[self.element]
        priors = [self._coefficient(sizes.loads[self.element], sizes.term(self.element, self.term))]
        for shape in self.term.shape.values():
            starts = np.array(shape.starts) * shape.size(z, v)
            priors.append(
                Prior("lognormal", float(np.exp(np.log(starts).mean())), 1.5)
                if shape.positive
                else Prior("normal", starts.mean(), 2 * max(np.ptp(starts), shape.size(z, v)))
            )
        return priors

    def _coefficient(self, load: float, sizes: np.ndarray) -> Prior:
        """`sizes` are the term's rms at each starting shape. A memory may run away at some."""
        usable = sizes[(sizes > 0) & np.isfinite(sizes)]
        if self.term.positive:
            logs = np.log(0.1 * load / (usable if len(usable) else 1.0))
            return Prior("lognormal", float(np.exp(logs.mean())), 2.5 + float(np.ptp(logs)) / 2)
        typical = float(np.median(sizes) if self.memories else sizes.max())
        return Prior("normal", 0.0, 10 * load / (typical if 0 < typical < np.inf else 1.0))

    def apply(self, assembly: Assembly) -> None:
        clock, term, stretch = assembly.clock, self.term, self._stretch(assembly)
        # A mode keeps its spring and its damper to itself, and shares the rest with other modes.
        if self.nonlinear:
            stretch = {x: stretch[x] + assembly.modal.stretch(i) for i, x in enumerate("zv")}
        base = map(variable, (ground.DISPLACEMENT, ground.VELOCITY))
        names = stretch | {ABSOLUTE[x]: stretch[x] + b for x, b in zip("zv", base, strict=True)}
        states = dict(zip(term.memories, self.memories, strict=True))
        names |= {name: parameter.node for name, parameter in self.shapes.items()}
        for name, shape in term.shape.items() if term.jumps and clock.sticks else ():
            # The steps would hit or miss anything narrower at random, as they would a jump.
            if shape.unit == "v" and shape.positive:
                names[name] = apply("max", names[name], clock.ramps(self.element)[1])
        names |= {own: variable(name) for own, name in states.items()}
        widths = term.widths(*clock.ramps(self.element))
        rubbing = term.reads & {"v", ABSOLUTE["v"]} if clock.sticks else ()
        slips = {variable(x): variable(Slip(self.element, x != "v")) for x in rubbing}
        force = self.coefficient.node * substitute(soften(term.graph, widths, slips), names)
        assembly.laws[self.element].append(force)
        assembly.modal.joint += force * self.nonlinear
        # A law of format 1 was fitted without any taming.
        for own, rate in term.followed(widths, clock.step * clock.sticks).items():
            assembly.states.append(State(states[own], substitute(rate, names)))
