"""A mode as it was first seen, and what the parts that belong to one have in common."""

from dataclasses import dataclass
from math import pi
from typing import ClassVar, NamedTuple

from lrf_pymc.dynamics.parameters import Dimension, Kind, Parameter
from lrf_pymc.dynamics.parts import OWN, Assembly, Part, Step
from lrf_pymc.symbolic.expression import Node, variable


class Peak(NamedTuple):
    """Its rough values, which name it and scale its priors."""

    name: str  # Such as `41.2Hz`.
    frequency: float
    damping_ratio: float
    amplitude: float  # The rms of its coordinate,
    output: int  # which is the displacement that it gives this one.
    own: bool = False  # Whether it is the lone mass.
    #: If shapes are given: which of them it is, the displacement of each point per unit of it, and
    #: the two numbers of its `Reach` at any given joint.
    given: int | None = None
    shape: tuple[float, ...] = ()
    joint: tuple[float, ...] = ()

    @property
    def omega(self) -> float:
        return 2 * pi * self.frequency

    @property
    def key(self) -> str:
        return OWN if self.own else self.name

    @property
    def states(self) -> list[str]:
        """Its displacement, and its velocity over `omega`, which is then as large."""
        return [f"q.{self.name}", f"p.{self.name}"]

    def motion(self, assembly: Assembly) -> tuple[Node, Node]:
        """Its displacement and its velocity."""
        if self.own:
            return assembly.z[0], assembly.v[0]
        z, scaled = map(variable, self.states)
        return z, scaled * self.omega


@dataclass(frozen=True)
class ModalPart(Part):
    step = Step.BLEND
    #: Its name in a stored law.
    setting: ClassVar[str]
    mode: Peak

    @property
    def needs(self) -> set[Peak]:
        """The modes without which it means nothing."""
        return {self.mode}

    @property
    def rank(self) -> tuple[int, ...]:
        return self.step, *self.setting.encode(), round(1e6 * self.mode.frequency)

    def key(
        self, name: str, *where: object, unit: Dimension | None = None, positive: bool = False
    ) -> Parameter:
        """Its label is the mode's name, and then any channel or term."""
        kind = Kind(name, f"{name}_of", unit, positive, mechanical=True, modal=True)
        return kind.of(":".join(map(str, (self.mode.name, *where))))
