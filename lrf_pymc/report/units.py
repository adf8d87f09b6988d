"""The unit of everything in a result, worked out from the units of its channels."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from lrf_pymc.dynamics.layout import GROUND, ORDER
from lrf_pymc.dynamics.terms import UNITS, Term
from lrf_pymc.laws.equation import split
from lrf_pymc.laws.law import Law
from lrf_pymc.symbolic.expression import Node, evaluate

if TYPE_CHECKING:
    from lrf_pymc.workflow.result import Result

_RAISED = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
_PER_TIME = re.compile(r"(\w+)/s(²|\^2|\*\*2|2|/s)?")


@dataclass(frozen=True)
class Unit:
    """A product of symbols, each to a whole power."""

    powers: tuple[tuple[str, int], ...] = ()

    @staticmethod
    def of(text: str, channel: str = "") -> "Unit":
        """A channel's unit. Where it has none, `[name]` stands for it."""
        if found := _PER_TIME.fullmatch(text):
            return Unit(((found[1], 1),)) / SECOND ** (2 if found[2] else 1)
        return Unit(((text or f"[{channel}]", 1),))

    def __mul__(self, other: "Unit") -> "Unit":
        total = Counter(dict(self.powers))
        total.update(dict(other.powers))
        return Unit(tuple((symbol, power) for symbol, power in total.items() if power))

    def __pow__(self, exponent: int) -> "Unit":
        return Unit() * Unit(tuple((symbol, power * exponent) for symbol, power in self.powers))

    def __truediv__(self, other: "Unit") -> "Unit":
        return self * other**-1

    def __str__(self) -> str:
        if dict(self.powers) == {"N": 1, "s": 2, "m": -1}:
            return "kg"
        if len(self.powers) == 1 and self.powers[0][1] == 1:
            return self.powers[0][0]

        def factor(symbol: str, power: int) -> str:
            symbol = symbol if re.fullmatch(r"\w+|\[.*\]", symbol) else f"({symbol})"
            return symbol + (str(power).translate(_RAISED) if power > 1 else "")

        above = "·".join(factor(s, p) for s, p in self.powers if p > 0) or "1"
        below = [factor(s, -p) for s, p in self.powers if p < 0]
        if not below:
            return above
        return f"{above}/{below[0]}" if len(below) == 1 else f"{above}/({'·'.join(below)})"


SECOND = Unit((("s", 1),))


class Units:
    def __init__(self, result: "Result") -> None:
        record, self._layout = result.model.record, result.model.layout
        self.outputs = list(map(Unit.of, record.output_units, record.output_names))
        self.inputs = list(map(Unit.of, record.input_units, record.input_names))
        self._coords = result.model.coords
        self.z = self.outputs[0] * SECOND ** ORDER[record.sensors[0]]
        self.v = self.z / SECOND
        self.acceleration = self.v / SECOND
        forces = [u for u, at in zip(self.inputs, self._layout.forced, strict=True) if at != GROUND]
        mass = Unit.of("", "mass") if "m" in result.study.priors else Unit()
        self.force = forces[0] if forces else mass * self.acceleration

    def latent(self, name: str) -> str:
        """The unit of a parameter of stage 1, such as `k` or `R[a2]`."""
        kind, label = split(name)
        if kind == "input_offset":
            index = self._coords["input"].index(label) if label else 0
            shaken = self._layout.forced[index] == GROUND
            return str(self.acceleration if shaken else self.inputs[index])
        if kind in ("R", "sensor_offset"):
            output = self.outputs[self._coords["output"].index(label) if label else 0]
            return str(output ** (2 if kind == "R" else 1))
        known = {
            "m": self.force / self.acceleration,
            "c": self.force / self.v,
            "k": self.force / self.z,
            "sigma_f2": self.force**2,
            "ell": SECOND,
        }
        return str(known.get(kind, ""))

    def law(self, law: Law, name: str) -> str:
        """The unit of a law's parameter, named in full or as in `law.parameters`; "" if unknown."""
        form, (kind, label) = law.form, split(name)
        for placed in form.terms:
            term = placed[1]
            if name in (form.coefficient(placed), form.label(placed)):
                powers = _dimension(term)
                return str(self.force / self._motion(*powers)) if powers else ""
            for key, column in form.shapes(placed).items():
                if name in (column, split(column)[1]):
                    return str(self._motion(*UNITS[term.shape[key].unit]))
        last = label.rpartition(":")[2]
        if kind in ("R", "sensor_offset"):
            return str(self.outputs[int(last or 1) - 1] ** (2 if kind == "R" else 1))
        if kind == "initial":
            return "" if "h." in label else str(self.v if last.startswith("v") else self.z)
        known = {"residual": self.force, "delay": SECOND}
        return str(known[kind]) if kind in known else self.latent(kind)

    def _motion(self, z: int, v: int) -> Unit:
        return self.z**z * self.v**v


def _dimension(term: Term) -> tuple[int, int] | None:
    """The powers of z and v in a term's unit, found by rescaling them; None if it has none."""
    if term.in_surface:
        return 0, 0
    points = {"z": [1.7, -2.3, 3.1], "v": [0.3, -0.5, 0.2], "h": [0.4, 0.9, -0.2]}

    def powers(graph: Node) -> tuple[int, int] | None:
        def at(z: float, v: float) -> np.ndarray:
            values = {n: np.array(x) * (v if n == "v" else z) for n, x in points.items()}
            return evaluate(graph, values | {n: 0.7 * s.size(z, v) for n, s in term.shape.items()})

        with np.errstate(all="ignore"):
            found = [np.atleast_1d(np.log2(at(*k) / at(1, 1))) for k in ((2, 1), (1, 2))]
        found = [each[np.isfinite(each)] for each in found]
        if all(len(each) and np.allclose(each, round(each[0])) for each in found):
            return round(found[0][0]), round(found[1][0])
        return None

    # The memory is taken for a displacement, which holds only if its rate is a velocity.
    return powers(term.graph) if term.rate is None or powers(term.rate) == (0, 1) else None
