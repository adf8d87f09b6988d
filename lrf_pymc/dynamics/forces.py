"""The known forces in an element: a term of a law, or stage 1's spring and damper."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lrf_pymc.dynamics.parameters import Dimension, Kind, Parameter, Point
from lrf_pymc.dynamics.parts import Assembly, Part, Sizes, Step
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.dynamics.terms import DAMPING, STIFFNESS, UNITS, Term
from lrf_pymc.symbolic.expression import ZERO, Bindings, Node, Value, soften, substitute, variable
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
        return [f"h.{self.label}"] if self.term.memory else []

    @property
    def rank(self) -> tuple[int, ...]:
        return self.step, self.element, self.term != STIFFNESS, self.term != DAMPING

    def priors(self, sizes: Sizes) -> list[Prior]:
        """Wide enough for ten times the whole force, and about the shapes' starting values."""
        z, v, _ = sizes.spreads[self.element]
        width = 10 * sizes.loads[self.element] / sizes.term(self.element, self.term)
        priors = [Prior("normal", 0.0, width)]
        for shape in self.term.shape.values():
            starts = np.array(shape.starts) * shape.size(z, v)
            priors.append(
                Prior("lognormal", float(np.exp(np.log(starts).mean())), 1.5)
                if shape.positive
                else Prior("normal", starts.mean(), 2 * max(np.ptp(starts), shape.size(z, v)))
            )
        return priors

    def apply(self, assembly: Assembly) -> None:
        names = {name: parameter.node for name, parameter in self.shapes.items()}
        names |= self._stretch(assembly) | {"h": variable(f"h.{self.label}")}
        reach, rates = 0.6 * assembly.clock.step, assembly.clock.rates[self.element]
        widths = {"z": reach * rates[0], "v": reach * rates[1]}
        force = substitute(soften(self.term.graph, widths), names)
        assembly.laws[self.element].append(self.coefficient.node * force)
        if self.term.rate is not None:
            rate = substitute(soften(self.term.rate, widths), names)
            assembly.states.append(State(self.memories[0], rate))
