"""The terms that a law is made of, and the library that selection draws on."""

import ast
import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lrf_pymc.errors import LrfError
from lrf_pymc.plain import Json
from lrf_pymc.symbolic import arithmetic
from lrf_pymc.symbolic.expression import Node, evaluate, ordered, variables

#: The powers of the typical displacement and velocity that give a shape parameter its size.
UNITS = {"1": (0, 0), "z": (1, 0), "v": (0, 1), "1/z": (-1, 0), "1/v": (0, -1)}
_RESERVED = {"z", "v", "h", "m", "I", "np", "surface", *arithmetic.FUNCTIONS}


@dataclass(frozen=True)
class Shape:
    """A parameter inside a term, such as a gap.

    Parameters
    ----------
    unit
        "z", "v", "1/z", "1/v" or "1".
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
        Arithmetic in the displacement `z`, the velocity `v`, and the names below.
    shape
        Its own parameters, as in `Term("stop", "tanh(z/width)", {"width": Shape("z")})`.
    memory
        The rate of change of a state `h`, which `force` and `memory` may then use.
    """

    name: str
    force: str
    shape: Mapping[str, Shape] = field(default_factory=dict, hash=False)
    memory: str | None = None

    def __post_init__(self) -> None:
        if len(self.shape) > 3:
            raise LrfError(f"Term {self.name!r} has {len(self.shape)} shapes: the limit is 3.")
        for name in self.shape:
            if not _is_word(name):
                raise LrfError(f"{name!r} cannot name a shape: use a plain word such as gap.")
        if self.name != self.force and not (_is_word(self.name) or self.in_surface):
            raise LrfError(f"{self.name!r} cannot name a term: use a plain word such as stop.")
        used = variables(self.graph) | variables(self.rate or self.graph)
        if unused := set(self.shape) - used:
            raise LrfError(
                f"Term {self.name!r} never uses {min(map(str, unused))!r}: remove that shape."
            )

    def syntax(self, text: str) -> ast.expr:
        return arithmetic.syntax(text, ["z", "v", *["h"] * bool(self.memory), *self.shape])

    @cached_property
    def graph(self) -> Node:
        return arithmetic.graph(self.syntax(self.force))

    @cached_property
    def rate(self) -> Node | None:
        return arithmetic.graph(self.syntax(self.memory)) if self.memory else None

    @cached_property
    def jumps(self) -> bool:
        return any(node.op == "sign" for node in ordered([self.graph, self.rate or self.graph]))

    @cached_property
    def powers(self) -> tuple[int, int] | None:
        """Of z and v in the term's unit, if it has one. A memory is taken for a displacement,
        which holds only if its rate is a velocity."""
        if self.in_surface:
            return 0, 0
        sound = not self.rate or self._powers(self.rate) == (0, 1)
        return self._powers(self.graph) if sound else None

    def _powers(self, graph: Node) -> tuple[int, int] | None:
        """Found by doubling the units of z and of v."""
        points = {"z": [1.7, -2.3, 3.1], "v": [0.3, -0.5, 0.2], "h": [0.4, 0.9, -0.2]}

        def at(z: float, v: float) -> np.ndarray:
            values = {n: np.array(x) * (v if n == "v" else z) for n, x in points.items()}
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
        return {"name": self.name, "force": self.force, "shape": shape, "memory": self.memory}

    @staticmethod
    def from_dict(data: Json) -> "Term":
        shape = {key: Shape(**value) for key, value in data.get("shape", {}).items()}
        return Term(data["name"], data["force"], shape, data.get("memory"))

    def __reduce__(self) -> tuple:
        return Term.from_dict, (self.to_dict(),)


def _is_word(name: str) -> bool:
    return re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name) is not None and name not in _RESERVED


def plain(text: str) -> Term:
    """A term with no shape, named by its own arithmetic."""
    name = arithmetic.canonical(arithmetic.syntax(text, ["z", "v"]))
    return Term(name, name)


CONSTANT, STIFFNESS, DAMPING = plain("1"), plain("z"), plain("v")
LINEAR = (STIFFNESS, DAMPING)

LIBRARY: tuple[Term, ...] = (
    *LINEAR,
    CONSTANT,
    *map(plain, ["z**2", "z**3", "z**4", "z**5", "z*v", "z**2*v", "z*v**2", "v**2", "v**3"]),
    plain("v*abs(v)"),
    plain("sign(v)"),
    Term("stribeck", "sign(v)*exp(-(v/speed)**2)", {"speed": Shape("v", (0.1, 0.25, 0.6))}),
    Term("clearance", "max(z-gap,0)+min(z+gap,0)", {"gap": Shape("z")}),
    Term("bilinear", "max(z-knee,0)", {"knee": Shape("z", (-1.5, -1, -0.5, 0, 0.5, 1, 1.5))}),
    # Wen (1976). The coefficient is alpha; gamma and delta here take in the usual beta.
    Term(
        "bouc_wen",
        "h",
        {"gamma": Shape("1/z", (0.2, 0.6, 2.0, 6.0)), "delta": Shape("1/z", (-0.7, -0.2, 0, 0.5))},
        memory="v-gamma*abs(v)*h-delta*v*abs(h)",
    ),
)


def surface(degree: int, z: tuple[float, float], v: tuple[float, float]) -> list[Term]:
    """Products of Chebyshev polynomials, of total degree 2 to `degree`, over ranges of z and v.

    Outside the ranges they hold their edge values, so that only the linear terms extrapolate.
    The restoring force surface of Masri and Caughey (1979).
    """

    def chebyshev(order: int, name: str, low: float, high: float) -> str:
        x = f"min(max(({name}-{(low + high) / 2:.6g})/{(high - low) / 2:.6g},-1),1)"
        roots = np.cos(np.pi * (np.arange(order // 2) + 0.5) / max(order, 1))
        factors = [f"(4*{x}**2-{4 * root**2:.12g})" for root in roots] + [f"2*{x}"] * (order % 2)
        return "*".join(["0.5", *factors]) if order else "1"

    return [
        Term(f"T{i}(z)*T{j}(v)", f"{chebyshev(i, 'z', *z)}*{chebyshev(j, 'v', *v)}")
        for total in range(2, degree + 1)
        for i, j in ((total - j, j) for j in range(total + 1))
    ]
