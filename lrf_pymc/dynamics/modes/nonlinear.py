"""How a law reaches further modes, and the terms that those have of their own."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, permutations
from math import prod
from typing import NamedTuple

from lrf_pymc.dynamics.modes.peak import ModalPart, Peak
from lrf_pymc.dynamics.parameters import Dimension, Parameter
from lrf_pymc.dynamics.parts import Assembly, Sizes, Step
from lrf_pymc.dynamics.priors import Prior
from lrf_pymc.dynamics.structures import MASS
from lrf_pymc.symbolic.expression import ONE, Node, apply
from lrf_pymc.symbolic.softening import rise

#: Two modes can trade energy if their frequencies are this near a whole ratio.
_DETUNING = 0.08
#: A further mode's friction never sticks: it rises over this share of the mode's rms speed. A ramp
#: that shrank with the integrator's step would give gentle motions another law at each step.
_RAMP = 0.1


@dataclass(frozen=True)
class Reach(ModalPart):
    """The law's nonlinear terms are those of a joint that this mode stretches too, and on which
    their force reacts. The two numbers are one shape, but for the mode's unknown mass."""

    step, setting = Step.JOINT, "reach"

    @property
    def parameters(self) -> list[Parameter]:
        return [self.key(name, unit=Dimension()) for name in ("joint_stretch", "joint_reaction")]

    def priors(self, sizes: Sizes) -> list[Prior]:
        """Wide enough for the mode to matter to the joint as much as the lone mass does."""
        if self.mode.joint:
            return [Prior("fixed", x) for x in self.mode.joint]
        size = self.mode.amplitude / sizes.spreads[0, 0]
        ratios = 1 / size, size * (self.mode.omega / sizes.omega) ** 2
        return [Prior("normal", 0.0, 3 * max(ratio, 1.0)) for ratio in ratios]

    def apply(self, assembly: Assembly) -> None:
        (stretch, reaction), name = (key.node for key in self.parameters), self.mode.name
        assembly.modal.reaches[name] = stretch, *self.mode.motion(assembly)
        assembly.modal.reactions[name] = -reaction / MASS.at(self.layout, 0).node


class Factor(NamedTuple):
    """A mode's `z`, `v`, `abs(v)` or `sign(v)`."""

    mode: Peak
    what: str

    @property
    def size(self) -> float:
        speed = self.mode.amplitude * self.mode.omega
        return {"z": self.mode.amplitude, "sign(v)": 1.0}.get(self.what, speed)

    def value(self, assembly: Assembly) -> Node:
        z, v = self.mode.motion(assembly)
        if self.what == "sign(v)":
            return apply("ramp", rise(v * (1 / (_RAMP * self.mode.amplitude * self.mode.omega))))
        return {"z": z, "v": v, "abs(v)": apply("abs", v)}[self.what]


@dataclass(frozen=True)
class ModalTerm(ModalPart):
    """A force on a mode, per unit of its mass: a product of its own motion, or of two modes'."""

    setting = "term"
    factors: tuple[Factor, ...] = ()

    @property
    def needs(self) -> set[Peak]:
        return {self.mode, *(factor.mode for factor in self.factors)}

    def written(self, names: dict[Peak, str]) -> str:
        """With each mode's suffix from `names`, as in `z*v2**2`."""
        powers = ((factor, len(list(same))) for factor, same in groupby(self.factors))
        return "*".join(
            re.sub("[zv]", rf"\g<0>{names[mode]}", what) + f"**{n}" * (n > 1)
            for (mode, what), n in powers
        )

    @property
    def name(self) -> str:
        """Its own mode goes unnamed."""
        return self.written({m: f"_{m.name}" * (m != self.mode) for m in self.needs})

    @property
    def parameters(self) -> list[Parameter]:
        return [self.key("modal_term", self.name)]

    def priors(self, sizes: Sizes) -> list[Prior]:
        """Wide enough for the whole of the mode's spring."""
        spring = self.mode.amplitude * self.mode.omega**2
        return [Prior("normal", 0.0, spring / prod(factor.size for factor in self.factors))]

    def apply(self, assembly: Assembly) -> None:
        product = prod((factor.value(assembly) for factor in self.factors), start=ONE)
        assembly.modal.loads[self.mode.key] -= self.parameters[0].node * product


_OWN = ("z z", "z z z", "z z v", "v abs(v)", "sign(v)")
#: For a ratio of the other mode's frequency to this one's, the products that then resonate with
#: this one. Capitals are the other mode's. Nayfeh and Mook (1979), "Nonlinear Oscillations".
_RESONANT = {
    2.0: ("z Z", "z V"),
    1 / 2: ("Z Z", "Z V"),
    3.0: ("z z Z", "z z V"),
    1 / 3: ("Z Z Z", "Z Z V"),
    1.0: ("z z Z", "Z Z Z"),
}
#: These resonate at any ratio, but matter only where two modes trade energy.
_CROSS = ("z Z Z", "v Z Z")


def products(modes: Sequence[Peak]) -> Iterator[tuple[Peak, tuple[Factor, ...]]]:
    """The terms that a search offers. The lone mass has the whole library as its own."""

    def factors(text: str, mode: Peak, other: Peak) -> tuple[Factor, ...]:
        return tuple(Factor(other if x.isupper() else mode, x.lower()) for x in text.split())

    for mode in (mode for mode in modes if not mode.own):
        yield from ((mode, factors(text, mode, mode)) for text in _OWN)
    for mode, other in permutations(modes, 2):
        for ratio, texts in _RESONANT.items():
            if abs(other.frequency / mode.frequency / ratio - 1) < _DETUNING:
                yield from ((mode, factors(text, mode, other)) for text in (*texts, *_CROSS))
