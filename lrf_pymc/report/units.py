"""The unit of everything in a result, worked out from the units of its channels."""

import re
from collections import Counter
from dataclasses import dataclass

from lrf_pymc.dynamics import GROUND, Parameter
from lrf_pymc.laws.law import Law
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
    def __init__(self, result: Result) -> None:
        self._model, record, layout = result.model, result.model.record, result.model.layout
        self.outputs = list(map(Unit.of, record.output_units, record.output_names))
        self.z = self.outputs[0] * SECOND ** int(layout.sensors[0])
        self.v = self.z / SECOND
        self.acceleration = self.v / SECOND
        given = map(Unit.of, record.input_units, record.input_names)
        inputs = list(zip(given, layout.forced, strict=True))
        self.inputs = [self.acceleration if at == GROUND else unit for unit, at in inputs]
        forces = [unit for unit, at in inputs if at != GROUND]
        mass = Unit.of("", "mass") if "m" in result.study.priors else Unit()
        self.force = forces[0] if forces else mass * self.acceleration

    def of(self, parameter: Parameter) -> str:
        """A parameter's unit, or "" if it is not known."""
        if (powers := parameter.dimension) is None:
            return ""
        unit = self.force**powers.force * self.z**powers.length * SECOND**powers.time
        if powers.channel:
            channels = self.inputs if parameter.kind.axis == "input" else self.outputs
            unit *= channels[parameter.entry] ** powers.channel
        return str(unit)

    def latent(self, name: str) -> str:
        """For a parameter of stage 1, such as `k` or `R[a2]`, or for a whole kind."""
        keys = (key for kind in self._model.priors for key in self._model.parameters(kind))
        return next((self.of(key) for key in keys if name in (str(key), key.kind.name)), "")

    def law(self, law: Law, name: str) -> str:
        """For a law's parameter, named in full or as in `law.parameters`."""
        keys = law.form.parameters(law.records)
        return next((self.of(key) for key in keys if name in key.names), "")
