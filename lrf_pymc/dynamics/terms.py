"""The terms that a law is made of."""

import ast
import itertools
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.plain import Json
from lrf_pymc.symbolic import arithmetic
from lrf_pymc.symbolic.expression import Node, evaluate, ordered, variables
from lrf_pymc.symbolic.softening import soften, tame

#: The powers of the typical displacement and velocity that give a shape parameter its size.
UNITS = {"1": (0, 0), "z": (1, 0), "v": (0, 1), "1/z": (-1, 0), "1/v": (0, -1)}
UNITS |= {"v/z": (-1, 1), "z/v": (1, -1)}
#: Each variable of the motion, and its twin that is measured from the laboratory, not the base.
ABSOLUTE = {"z": "z_abs", "v": "v_abs"}
MOTION = (*ABSOLUTE, *ABSOLUTE.values())
_MOST_SHAPES, _MOST_MEMORIES = 4, 8
_RESERVED = {"z", "v", "h", "m", "I", "np", "surface", *arithmetic.FUNCTIONS}


@dataclass(frozen=True)
class Shape:
    """A parameter inside a term, such as a gap.

    Parameters
    ----------
    unit
        "z", "v", "1/z", "1/v", "v/z" (a rate), "z/v" (a time) or "1".
    starts
        Values to search from, in rms of that unit in the data. It is positive if they all are.
    """

    unit: str = "1"
    starts: Sequence[float] = (0.1, 0.3, 0.6, 1.0, 1.5, 2.0)

    def __post_init__(self) -> None:
        if self.unit not in UNITS:
            raise LrfError(f"Unknown unit {self.unit!r} of a shape: use {', '.join(UNITS)}.")
        object.__setattr__(self, "starts", tuple(map(float, self.starts)))
        if not 1 <= len(self.starts) <= 16:
            raise LrfError("A shape needs from 1 to 16 starting values.")

    @property
    def positive(self) -> bool:
        return min(self.starts) > 0

    def size(self, z: float, v: float) -> float:
        a, b = UNITS[self.unit]
        return z**a * v**b


@dataclass(frozen=True)
class Term:
    """A force, which the law multiplies by a coefficient.

    Parameters
    ----------
    name
        A plain word, by which formulas and results call it.
    force
        Arithmetic in the displacement `z`, the velocity `v`, and the names below. Under base
        motion, `z_abs` and `v_abs` are the absolute ones.
    shape
        Its own parameters, as in `Term("stop", "tanh(z/width)", {"width": Shape("z")})`.
    memory
        The rate of change of a state `h`, which `force` and `memory` may then use. For several
        states, their rates by name, as in `{"h1": "v-h1", "h2": "v-10*h2"}`.
    positive
        Whether the coefficient must be. It is then fitted by its logarithm, which suits one whose
        size depends on an exponent.
    """

    name: str
    force: str
    shape: Mapping[str, Shape] = field(default_factory=dict, hash=False)
    memory: str | Mapping[str, str] | None = field(default=None, hash=False)
    positive: bool = False

    def __post_init__(self) -> None:
        limits = ("shapes", self.shape, _MOST_SHAPES), ("memories", self.memories, _MOST_MEMORIES)
        for what, own, most in limits:
            if len(own) > most:
                raise LrfError(f"Term {self.name!r} has {len(own)} {what}: the limit is {most}.")
        for name in self.memories:
            if name in self.shape or not (name == "h" or _is_word(name)):
                raise LrfError(f"{name!r} cannot name a memory: use a word of its own, such as h1.")
        for name in self.shape:
            if not _is_word(name):
                raise LrfError(f"{name!r} cannot name a shape: use a plain word such as gap.")
        if self.name != self.force and not (_is_word(self.name) or self.in_surface):
            raise LrfError(f"{self.name!r} cannot name a term: use a plain word such as stop.")
        if unused := set(self.shape) - self._used:
            raise LrfError(
                f"Term {self.name!r} never uses {min(map(str, unused))!r}: remove that shape."
            )

    @property
    def memories(self) -> dict[str, str]:
        """The text of each state's rate."""
        memory = self.memory or dict[str, str]()
        return {"h": memory} if isinstance(memory, str) else dict(memory)

    def syntax(self, text: str) -> ast.expr:
        return arithmetic.syntax(text, [*MOTION, *self.memories, *self.shape])

    @cached_property
    def graph(self) -> Node:
        return arithmetic.graph(self.syntax(self.force))

    @cached_property
    def rates(self) -> dict[str, Node]:
        return {name: arithmetic.graph(self.syntax(text)) for name, text in self.memories.items()}

    @cached_property
    def _used(self) -> set[Hashable]:
        return set().union(*map(variables, [self.graph, *self.rates.values()]))

    @cached_property
    def reads(self) -> set[str]:
        """The variables of the motion that it depends on."""
        return {x for x in MOTION if x in self._used and x not in (*self.shape, *self.memories)}

    @property
    def absolute(self) -> bool:
        return not self.reads <= set(ABSOLUTE)

    @property
    def elastic(self) -> bool:
        """Whether it depends on the position alone."""
        return not self.memory and self.reads <= {"z", ABSOLUTE["z"]}

    def widths(self, z: float, v: float) -> dict[str, float]:
        """For each variable that it `reads`, from those of a displacement and a velocity."""
        return {x: size for x, size in zip(MOTION, (z, v, z, v), strict=True) if x in self.reads}

    def followed(self, widths: Mapping[str, float], step: float) -> dict[str, Node]:
        """The `rates` for an integrator with this `step`, and jumps softened over `widths`."""
        return {name: tame(soften(rate, widths), name, step) for name, rate in self.rates.items()}

    @cached_property
    def jumps(self) -> bool:
        signs = (node for node in ordered([self.graph, *self.rates.values()]) if node.op == "sign")
        return any(variables(node) - set(self.shape) for node in signs)

    @cached_property
    def steep(self) -> bool:
        """Whether it jumps, or has a power that may rise from zero with no limit to its slope."""
        return self.jumps or any(node.op == "pow" for node in ordered([self.graph]))

    @cached_property
    def powers(self) -> tuple[int, int] | None:
        """Of z and v in the term's unit, if it has one. A memory is taken for a displacement,
        which holds only if its rate is a velocity."""
        if self.in_surface:
            return 0, 0
        sound = all(self._powers(rate) == (0, 1) for rate in self.rates.values())
        return self._powers(self.graph) if sound else None

    def _powers(self, graph: Node) -> tuple[int, int] | None:
        """Found by doubling the units of z and of v."""
        points = {"z": [1.7, -2.3, 3.1], "v": [0.3, -0.5, 0.2]}
        points |= dict.fromkeys(self.memories, [0.4, 0.9, -0.2])

        def at(z: float, v: float) -> np.ndarray:
            values = {n: np.array(x) * (v if n == "v" else z) for n, x in points.items()}
            values = {twin: values[n] for n, twin in ABSOLUTE.items()} | values
            return evaluate(graph, values | {n: 0.7 * s.size(z, v) for n, s in self.shape.items()})

        with np.errstate(all="ignore"):
            found = [np.atleast_1d(np.log2(at(*k) / at(1, 1))) for k in ((2, 1), (1, 2))]
        found = [each[np.isfinite(each)] for each in found]
        if all(len(each) and np.allclose(each, round(each[0])) for each in found):
            return round(found[0][0]), round(found[1][0])
        return None

    @property
    def in_surface(self) -> bool:
        return re.fullmatch(r"T\d+\(z\)\*T\d+\(v\)", self.name) is not None

    def starts(self, z: float, v: float) -> list[dict[str, float]]:
        """Every combination of starting shapes, for a motion of rms `z` and `v`."""
        axes = [[start * s.size(z, v) for start in s.starts] for s in self.shape.values()]
        return [dict(zip(self.shape, values, strict=True)) for values in itertools.product(*axes)]

    def to_dict(self) -> Json:
        shape = {key: {"unit": s.unit, "starts": list(s.starts)} for key, s in self.shape.items()}
        memory = self.memories if isinstance(self.memory, Mapping) else self.memory
        data = {"name": self.name, "force": self.force, "shape": shape, "memory": memory}
        return data | {"positive": True} if self.positive else data

    @staticmethod
    def from_dict(data: Json) -> "Term":
        shape = {key: Shape(**value) for key, value in data.get("shape", {}).items()}
        memory, positive = data.get("memory"), data.get("positive", False)
        return Term(data["name"], data["force"], shape, memory, positive)

    def __reduce__(self) -> tuple:
        return Term.from_dict, (self.to_dict(),)


def _is_word(name: str) -> bool:
    return re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name) is not None and name not in _RESERVED


def plain(text: str) -> Term:
    """A term with no shape, named by its own arithmetic."""
    name = arithmetic.canonical(arithmetic.syntax(text, MOTION))
    return Term(name, name)


CONSTANT, STIFFNESS, DAMPING = plain("1"), plain("z"), plain("v")
LINEAR = (STIFFNESS, DAMPING)
