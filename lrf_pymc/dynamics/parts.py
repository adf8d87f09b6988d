"""What a part of a model is: `measurement = instrument(structure(input + disturbance, laws))`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import ClassVar, NamedTuple, Self

import numpy as np

from lrf_pymc.dynamics.layout import Layout
from lrf_pymc.dynamics.parameters import Parameter
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.dynamics.terms import Term
from lrf_pymc.symbolic.expression import ZERO, Node
from lrf_pymc.symbolic.tape import Output, State

#: The order in which parts act.
Step = IntEnum("Step", ["LAW", "INPUT", "DISTURBANCE", "STRUCTURE", "SENSOR", "OUTPUT"])


class Clock(NamedTuple):
    """What a nonlinear equation must know of time."""

    dt: float = np.nan
    step: float = np.nan  # Of the integrator.
    omega: float = np.nan  # The typical frequency, at which the residual force is sized.
    rates: tuple[tuple[float, float], ...] = ()  # Each element's rms velocity and acceleration.


class Sizes(NamedTuple):
    """The sizes of things in one record, which scale the default priors of a law."""

    dt: float
    omega: float
    masses: Prior
    reach: np.ndarray  # The largest displacement of each mass, then its largest velocity.
    spreads: np.ndarray  # (elements, 3): the sd of each stretch, its rate and its force.
    loads: np.ndarray  # Each element's rms force.
    term: Callable[[int, Term], float]  # A term's rms in an element.
    mean: np.ndarray  # Of each output, like the next two.
    sd: np.ndarray
    noise: np.ndarray  # A variance.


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
    outputs: list[Output] = field(default_factory=list)
    states: list[State] = field(default_factory=list)

    @property
    def forces(self) -> list[Node]:
        """The whole force in each element."""
        return [sum(*pair) for pair in zip(self.laws, self.disturbances, strict=True)]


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
    def rank(self) -> tuple[int, ...]:
        """Its place among the parts."""
        return (self.step,)

    def suits(self, hold: str) -> bool:
        return True

    def priors(self, sizes: Sizes) -> list[Prior]:
        """One for each of `parameters`. Stage 1 sets its own about a guess; see `latent.guess`."""
        raise NotImplementedError(f"{self} has no place in a law.")

    def apply(self, assembly: Assembly) -> None:
        raise NotImplementedError


@dataclass(frozen=True)
class Instrument(Part):
    """A flaw of the measurement, which the search may find."""

    #: Its key in a study's `[law]`, if it has one there, and in a stored law.
    setting: ClassVar[str]
    #: Whether each output can have one of its own.
    per_output: ClassVar[bool] = True
    channel: int = 0

    @classmethod
    def candidates(cls, layout: Layout) -> list[Self]:
        """One for each output, or else one for all the inputs, if there are any."""
        count = len(layout.sensors) if cls.per_output else min(len(layout.forced), 1)
        return [cls(layout, channel) for channel in range(count)]

    @property
    def assumed(self) -> bool:
        """Whether a law has it unless the user objects. Otherwise it has to earn its place."""
        return False

    @property
    def rank(self) -> tuple[int, ...]:
        return self.step, self.channel

    def __str__(self) -> str:
        return self.setting.replace("_", " ")
