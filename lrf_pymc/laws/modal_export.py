"""The equations of a structure of modes, which `export` prints. Modes count up in frequency."""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby

import numpy as np

from lrf_pymc.dynamics import GROUND, MASS, Form, Point
from lrf_pymc.dynamics.modes import Gains, ModalTerm, OutOfBand, Peak, Phase, Reach, Resonance
from lrf_pymc.symbolic import arithmetic

Line = tuple[str, str]


class Equations:
    """Mode 2 is `q2`, and `F` is the force of the law's nonlinear terms."""

    def __init__(self, form: Form, values: Point, tex: bool, drive: Callable[[int], str]) -> None:
        self.form, self.values, self.tex, self.drive = form, values, tex, drive
        self.times, self.mass = r"\," if tex else "*", values[MASS.at(form.layout, 0)]
        self.curved = [force for force in form.forces() if force.nonlinear]

    def _q(self, mode: Peak, order: int = 0) -> str:
        number = self.form.modes.index(mode) + 1
        if self.tex:
            return ("q", r"\dot{q}", r"\ddot{q}")[order] + f"_{{{number}}}"
        return f"q{number}" + "'" * order

    def _sum(self, terms: Iterable[tuple[float, str]]) -> str:
        number, parts = arithmetic.latex_number if self.tex else "{:.5g}".format, []
        for value, body in terms:
            size = [number(abs(value))] * (abs(value) != 1 or not body)
            parts.append(
                f"{'-' if value < 0 else '+'} {self.times.join([*size, *[body] * bool(body)])}"
            )
        return " ".join(parts).removeprefix("+ ") or "0"

    def _products(self, mode: Peak, scale: float) -> Iterator[tuple[float, str]]:
        for term in (term for term in self.form.having(ModalTerm) if term.mode == mode):
            factors = []
            for (other, what), same in groupby(term.factors):
                x, power = self._q(other, "v" in what), len(list(same))
                if what == "abs(v)" and self.tex:
                    x = f"|{x}|"
                elif "(" in what:
                    x = (r"\mathrm{sign}" if self.tex else what[:-3]) + f"({x})"
                factors.append(x + (f"^{{{power}}}" if self.tex else f"**{power}") * (power > 1))
            yield scale * self.values[term.parameters[0]], self.times.join(factors)

    def _own(self, part: Gains) -> Line:
        values, mode, right = self.values, part.mode, []
        plain = (force for force in self.form.forces() if force not in self.curved)
        bodies = {"z": self._q(mode), "v": self._q(mode, 1), "1": ""}
        left = [(self.mass, self._q(mode, 2))]
        left += [(values[force.coefficient], bodies[force.term.name]) for force in plain]
        left += [*self._products(mode, self.mass), *[(1.0, "F")] * bool(self.curved)]
        for j, at in enumerate(self.form.layout.forced):
            share = values[part.input_gains[j]] if j in part.input_gains else part.push
            right.append((-self.mass * share if at == GROUND else share, self.drive(j)))
        return self._sum(left), self._sum(right)

    def _further(self, part: Resonance) -> Line:
        values, mode = self.values, part.mode
        omega = 2 * np.pi * values[part.frequency]
        left = [(1.0, self._q(mode, 2)), (omega**2, self._q(mode))]
        left += [
            (2 * values[part.damping_ratio] * omega, self._q(mode, 1)),
            *self._products(mode, 1),
        ]
        if self.form.has(reach := Reach(part.layout, mode)):
            left.append((values[reach.parameters[1]] / self.mass, "F"))
        return self._sum(left), self._sum(
            (values[k], self.drive(j)) for j, k in part.input_gains.items()
        )

    def _reading(self, output: int, parts: list[Gains | Resonance]) -> Line:
        form, values, order = self.form, self.values, int(self.form.layout.sensors[output])
        terms = [(part.shape(values)[output], self._q(part.mode, order)) for part in parts]
        for phase in (phase for phase in form.having(Phase) if phase.output == output):
            factor = 1 / phase.mode.omega if order == 0 else -phase.mode.omega
            terms.append((values[phase.parameters[0]] * factor, self._q(phase.mode, order != 1)))
        for rest in (rest for rest in form.having(OutOfBand) if rest.output == output):
            u, times = self.drive(rest.input), abs(rest.order)
            if rest.order < 0:
                u = r"\int " * times + u if self.tex else "integral(" * times + u + ")" * times
            terms.append((values[rest.parameters[0]], u + "'" * max(rest.order, 0)))
        shaken = (
            j for j, at in enumerate(form.layout.forced) if at == GROUND and form.layout.absolute
        )
        terms += [(1.0, self.drive(j)) for j in shaken]
        name = (
            "y"
            if len(form.layout.sensors) == 1
            else f"y_{{{output + 1}}}"
            if self.tex
            else f"y{output + 1}"
        )
        return name, self._sum(terms)

    def lines(self, law: str) -> list[Line]:
        """`law` is the text of the `curved` terms."""
        form = self.form
        parts: list[Gains | Resonance] = [*form.having(Gains), *form.having(Resonance)]
        stretch = [(1.0, self._q(parts[0].mode))]
        stretch += [(self.values[x.parameters[0]], self._q(x.mode)) for x in form.having(Reach)]
        parts.sort(key=lambda part: part.mode.frequency)
        lines = [self._own(x) if isinstance(x, Gains) else self._further(x) for x in parts]
        lines += [self._reading(output, parts) for output in range(len(form.layout.sensors))]
        where = (r",\quad z = " if self.tex else ", with z = ") + self._sum(stretch)
        return lines + [("F", law.removeprefix("+ ") + where)] * bool(self.curved)
