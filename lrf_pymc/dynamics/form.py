"""The one description of a system, which both filters, simulation and the report all read."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from math import prod
from operator import attrgetter
from typing import TypeVar

import numpy as np

from lrf_pymc.dynamics.disturbances import FREE, Slack
from lrf_pymc.dynamics.forces import Force
from lrf_pymc.dynamics.instruments.base import Instrument
from lrf_pymc.dynamics.instruments.sensor import Sensor
from lrf_pymc.dynamics.layout import Layout
from lrf_pymc.dynamics.modes import Gains, ModalTerm, Peak, Reach, Resonance
from lrf_pymc.dynamics.parameters import INITIAL, Dimension, Parameter
from lrf_pymc.dynamics.parts import Assembly, Clock, Part, Sizes
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.dynamics.signals import Signal
from lrf_pymc.dynamics.structures import Body, Structure
from lrf_pymc.dynamics.terms import ABSOLUTE
from lrf_pymc.symbolic.expression import ZERO, Operand, ordered, variable, wrap
from lrf_pymc.symbolic.tape import Equations

P = TypeVar("P", bound=Part)


@dataclass(frozen=True)
class Form:
    """A system without its numbers. Beside `parts` it always has a body and its sensors."""

    layout: Layout
    parts: tuple[Part, ...]
    hold: str
    structure: Structure | None = None  # In place of the layout's point masses.

    @property
    def key(self) -> Hashable:
        """Equal for forms that differ only in order."""
        return frozenset(self.parts), self.hold

    def changed(self, add: Iterable[Part] = (), drop: Collection[Part] = ()) -> "Form":
        parts = dict.fromkeys([*(part for part in self.parts if part not in drop), *add])
        return replace(self, parts=tuple(sorted(parts, key=attrgetter("rank"))))

    def held(self, hold: str) -> "Form":
        """Under another hold, less any part that does not suit it."""
        return replace(self, hold=hold, parts=tuple(p for p in self.parts if p.suits(hold)))

    def has(self, part: Part) -> bool:
        return part in self.parts

    def having(self, kind: type[P]) -> list[P]:
        return [part for part in self.parts if isinstance(part, kind)]

    def forces(self, element: int | None = None) -> list[Force]:
        return [force for force in self.having(Force) if element in (None, force.element)]

    def nonlinear(self, element: int | None = None) -> bool:
        own = any(force.nonlinear for force in self.forces(element))
        return own or bool(self.having(ModalTerm))

    @property
    def modes(self) -> list[Peak]:
        """By rising frequency, if it is a structure of modes."""
        parts = [*self.having(Gains), *self.having(Resonance)]
        return sorted((part.mode for part in parts), key=attrgetter("frequency"))

    def straightened(self) -> "Form":
        """Without its nonlinear terms."""
        curved = [force for force in self.forces() if force.nonlinear]
        return self.changed(drop=[*curved, *self.having(Reach), *self.having(ModalTerm)])

    def bends(self, mode: Peak) -> bool:
        """Whether a nonlinear force acts on one of its `modes`."""
        law = any(force.nonlinear for force in self.forces())
        reached = law and (mode.own or self.has(Reach(self.layout, mode)))
        return reached or any(term.mode == mode for term in self.having(ModalTerm))

    @property
    def sprung(self) -> bool:
        """Whether any force depends on a displacement."""
        return any(force.term.reads & {"z", ABSOLUTE["z"]} for force in self.forces())

    @property
    def adrift(self) -> bool:
        """Whether it is a lone mass with no spring."""
        return len(self.body.parameters) == 1 and not self.sprung

    @property
    def steep(self) -> bool:
        return any(force.term.steep for force in self.forces())

    def static_gain(self, output: int) -> float:
        """Of a sensor, to a quantity that does not change."""
        own = (p for p in self.having(Instrument) if not p.on_input and p.channel == output)
        return prod(part.static_gain for part in own)

    @property
    def horizon(self) -> int:
        """The cycles for which its law is left to itself, or 0 if it looks one step ahead."""
        return sum(slack.cycles for slack in self.having(Slack))

    @property
    def free(self) -> bool:
        """Whether its law is left to itself for good."""
        return self.horizon == FREE

    @property
    def body(self) -> Body:
        return Body(self.layout, self.structure)

    @property
    def _others(self) -> list[Part]:
        sensors = (Sensor(self.layout, output) for output in range(len(self.layout.sensors)))
        return sorted([*self.parts, *sensors], key=attrgetter("turn"))

    @property
    def motion(self) -> list[str]:
        """The states: displacements, velocities, then the memory of each part that has one."""
        return [name for part in (self.body, *self._others) for name in part.memories]

    @property
    def amplitudes(self) -> list[float | None]:
        """Of each memory in `motion`."""
        return [part.amplitude for part in self._others for _ in part.memories]

    @property
    def initial(self) -> list[Parameter]:
        """The first value of each of `motion`."""
        size = len(self.body.memories) // 2
        known = [Dimension(0, 1)] * size + [Dimension(0, 1, -1)] * size
        units = dict(zip(self.motion, known, strict=False))
        return [INITIAL.of(name, units.get(name)) for name in self.motion]

    def parameters(self, records: int = 1) -> list[Parameter]:
        """The shared ones, then those of each record."""
        own = [p for part in (self.body, *self._others) for p in part.parameters] + self.initial
        own.sort(key=lambda parameter: parameter.kind.per_record)
        return list(dict.fromkeys(p.in_record(i, records) for i in range(records) for p in own))

    def priors(self, sizes: Sizes) -> dict[Parameter, Prior]:
        """The defaults for one record. Most memories are of the size of a stretch."""
        stretch = sizes.spreads[:, 0].max()
        reach = [*sizes.reach, *(3 * x if x else stretch for x in self.amplitudes)]
        priors = {p: Prior("normal", 0.0, 3 * x) for p, x in zip(self.initial, reach, strict=False)}
        for part in (self.body, *self._others):
            priors |= zip(part.parameters, part.priors(sizes), strict=True)
        return priors

    def assemble(self, clock: Clock, variances: Sequence[Operand] = ()) -> Assembly:
        """Let each part act. The states of `motion` come first, and start at `initial`, the
        first few of them with these `variances`."""
        layout, body = self.layout, self.body
        x = [variable(name) for name in body.memories]
        z, v = np.reshape(np.array(x), (2, -1)) @ body.structure.shapes.T
        inputs = [variable(name) for name in self.inputs]
        laws: list[list] = [[] for _ in layout.elements]
        assembly = Assembly(clock, inputs, x, list(z), list(v), laws, [ZERO] * len(laws))
        for part in sorted([body, *self._others], key=attrgetter("turn")):
            part.apply(assembly)
        states = {state.name: state for state in assembly.states}
        assembly.states = [states.pop(name) for name in self.motion] + list(states.values())
        for state, first in zip(assembly.states, self.initial, strict=False):
            state.mean = first.node
        for state, variance in zip(assembly.states, variances, strict=False):
            state.variance = wrap(variance)
        return assembly

    @property
    def inputs(self) -> list[Signal]:
        return [Signal(channel) for channel in range(len(self.layout.forced))]

    def equations(
        self, clock: Clock, variances: Sequence[Operand] = (), watch: Sequence[str] = ()
    ) -> Equations:
        """For the extended filter, which records the attributes of `Assembly` named in `watch`."""
        built = self.assemble(clock, variances)
        watched = [node for name in watch for node in getattr(built, name)]
        nodes = ordered([*(x.rate for x in built.states), *(y.value for y in built.outputs)])
        inputs = sorted({*self.inputs, *(x.value for x in nodes if isinstance(x.value, Signal))})
        parameters = self.parameters()
        return Equations(built.states, inputs, parameters, built.outputs, built.delay, watched)
