"""What a part of a model is: `measurement = instrument(structure(input + disturbance, laws))`."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import ClassVar, NamedTuple

import numpy as np

from lrf_pymc.dynamics.layout import Layout
from lrf_pymc.dynamics.parameters import Parameter, Point
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.dynamics.signals import Signal
from lrf_pymc.dynamics.terms import Term
from lrf_pymc.symbolic.expression import ONE, ZERO, Node, derivative, variable, variables
from lrf_pymc.symbolic.tape import TIME, Output, State

#: The order in which parts act.
Step = IntEnum(
    "Step", "JOINT LAW INPUT DISTURBANCE BLEND MODE STRUCTURE SENSOR SKEW FILTER OUTPUT LIMIT"
)
#: Half of the ramp that stands for a jump, in steps.
RAMP = 0.6
#: Stands for the name of the mode that a lone mass is.
OWN = ""


class Clock(NamedTuple):
    """What a nonlinear equation must know of time."""

    dt: float = np.nan
    step: float = np.nan  # Of the integrator.
    omega: float = np.nan  # The typical frequency, at which the residual force is sized.
    rates: tuple[tuple[float, float], ...] = ()  # Each element's rms velocity and acceleration.
    duration: float = np.nan  # Of the record.
    #: How far the outputs, then the inputs, can be from zero. Empty if filters start at rest.
    reach: tuple[tuple[float, ...], ...] = ()
    sticks: bool = True  # A law of format 1 was fitted with friction that creeps at rest.
    averaged: int = 1  # The readings that a row stands for. A noise variance is that of one.

    def ramps(self, element: int) -> tuple[float, float]:
        """The stretch and the rate over which a jump in an element's force is softened."""
        velocity, acceleration = self.rates[element]
        return RAMP * self.step * velocity, RAMP * self.step * acceleration


class Sizes(NamedTuple):
    """The sizes of things in one record, which scale the default priors of a law."""

    dt: float
    omega: float
    masses: Prior
    reach: np.ndarray  # The largest displacement of each mass, then its largest velocity.
    spreads: np.ndarray  # (elements, 3): the sd of each stretch, its rate and its force.
    loads: np.ndarray  # Each element's rms force.
    term: Callable[[int, Term], np.ndarray]  # Its rms in an element, at each starting shape.
    mean: np.ndarray  # Of each output, like the next two.
    sd: np.ndarray
    noise: np.ndarray  # A variance.
    input_sd: np.ndarray
    duration: float
    averaged: int = 1  # As in `Clock`. The `noise` is that of a row.

    def spread(self, of_input: bool, channel: int) -> float:
        return float((self.input_sd if of_input else self.sd)[channel])


@dataclass
class Modal:
    """What further modes add to a lone mass, which is then one mode among them. Each is keyed by
    its name, and the mass's own by `OWN`."""

    #: A force per unit of modal mass, beside the mode's own spring, damper and inputs.
    loads: dict[str, Node] = field(default_factory=lambda: defaultdict(lambda: ZERO))
    #: The joint's stretch per unit of each mode, with that mode's displacement and velocity.
    reaches: dict[str, tuple[Node, Node, Node]] = field(default_factory=dict)
    joint: Node = ZERO  # The force of the terms that act on that stretch,
    reactions: dict[str, Node] = field(default_factory=dict)  # and each mode's load per unit of it.
    motions: dict[str, tuple[Node, Node]] = field(default_factory=dict)
    accelerations: dict[str, Node] = field(default_factory=dict)
    diffusions: dict[str, Node] = field(default_factory=dict)  # Of each one's second state.
    gains: dict[int, Node] = field(default_factory=dict)  # Of the mass's own mode at each output.
    #: What the other modes add to each output.
    readings: dict[int, Node] = field(default_factory=lambda: defaultdict(lambda: ZERO))

    #: The displacement at each point of any given shapes.
    points: dict[int, Node] = field(default_factory=lambda: defaultdict(lambda: ZERO))

    def show(self, z: Node, shape: tuple[float, ...]) -> None:
        """Add a mode's displacement to those."""
        for point, share in enumerate(shape):
            self.points[point] += z * share

    def stretch(self, order: int) -> Node:
        """The other modes' share of the joint's stretch, differentiated so many times."""
        shares = (
            share * (z, v, self.accelerations.get(name, ZERO))[order]
            for name, (share, z, v) in self.reaches.items()
        )
        return sum(shares, ZERO)


@dataclass
class Assembly:
    """The equations so far, which each part in turn reads and adds to."""

    clock: Clock
    inputs: list[Node]  # As measured, and after `Step.INPUT` as they act.
    coordinates: list[Node]  # Of the structure, then their rates.
    z: list[Node]  # Of each mass, like `v` and `acceleration`, relative to the ground.
    v: list[Node]
    laws: list[list[Node]]  # The known forces in each element,
    disturbances: list[Node]  # and the unknown one.
    delay: Node = ZERO  # Of the inputs, in samples.
    ground: Node = ZERO  # Its acceleration.
    restoring: list[Node] = field(default_factory=list)  # The whole force on each coordinate.
    acceleration: list[Node] = field(default_factory=list)
    ideal: list[Node] = field(default_factory=list)  # What flawless sensors would read.
    outputs: list[Output] = field(default_factory=list)
    states: list[State] = field(default_factory=list)
    modal: Modal = field(default_factory=Modal)

    @property
    def forces(self) -> list[Node]:
        """The whole force in each element."""
        return [sum(*pair) for pair in zip(self.laws, self.disturbances, strict=True)]

    @property
    def modal_z(self) -> list[Node]:
        """The lone mass's displacement, then that of each further mode."""
        return [self.z[0], *(z for z, _ in self.modal.motions.values())]

    @property
    def points(self) -> list[Node]:
        return list(self.modal.points.values())

    @property
    def modal_v(self) -> list[Node]:
        return [self.v[0], *(v for _, v in self.modal.motions.values())]

    @property
    def terms(self) -> list[Node]:
        return [term for law in self.laws for term in law]

    def integral(self, node: Node, times: int = 1) -> Node:
        """Over time, of the part of an expression that is proportional to the inputs."""
        signals = sorted(key for key in variables(node) if isinstance(key, Signal))
        earlier = {key: variable(key._replace(order=key.order - times)) for key in signals}
        return sum((derivative(node, key) * earlier[key] for key in signals), ZERO)

    def slope(self, node: Node) -> Node:
        """The rate of change of an expression, along the states so far."""
        rates: dict = {TIME: ONE} | {state.name: state.rate for state in self.states}
        used = variables(node)
        signals = sorted(key for key in used if isinstance(key, Signal))
        rates |= {key: variable(key._replace(order=key.order + 1)) for key in signals}
        return sum((derivative(node, variable(x)) * rates[x] for x in rates if x in used), ZERO)


@dataclass(frozen=True)
class Part:
    """A part declares its states, its parameters with their default priors, and its equations.

    An optional one vanishes where its first parameter is zero.
    """

    step: ClassVar[Step]
    layout: Layout = field(compare=False, repr=False)

    @property
    def parameters(self) -> list[Parameter]:
        return []

    @property
    def memories(self) -> list[str]:
        """Its states whose first values are parameters, and that a simulation can be given."""
        return []

    @property
    def turn(self) -> tuple[int, ...]:
        """When it acts."""
        return self.step, 0

    @property
    def rank(self) -> tuple[int, ...]:
        """Its place among the parts."""
        return (self.step,)

    @property
    def resonance(self) -> float:
        """The frequency, in rad/s, at which its own states ring, if they do."""
        return 0.0

    @property
    def amplitude(self) -> float | None:
        """The rms of its `memories`, if they are not of the size of a stretch."""
        return None

    def fastest(self, point: Point) -> float:
        """The highest rate of its own states, in rad/s, that the integrator must follow."""
        return 0.0

    def floors(self, dt: float) -> Point:
        """The least values of its parameters. Their priors are on the excess over these."""
        return {}

    def admits(self, point: Point, clock: Clock) -> bool:
        """Whether a fit may estimate such values, which may be arrays. A user may state any."""
        return True

    def suits(self, hold: str) -> bool:
        return True

    def priors(self, sizes: Sizes) -> list[Prior]:
        """One for each of `parameters`. Stage 1 sets its own about a guess; see `latent.guess`."""
        raise NotImplementedError(f"{self} has no place in a law.")

    def apply(self, assembly: Assembly) -> None:
        raise NotImplementedError
