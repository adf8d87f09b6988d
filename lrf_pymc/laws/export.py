"""An equation at one set of parameter values: as text, as LaTeX and as a function."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lrf_pymc.dynamics.layout import GROUND
from lrf_pymc.dynamics.terms import CONSTANT
from lrf_pymc.laws import equation
from lrf_pymc.laws.equation import Clock, Form, Placed
from lrf_pymc.symbolic import arithmetic
from lrf_pymc.symbolic.expression import OPERATIONS, ordered, substitute


def _filled(form: Form, placed: Placed, source: str, values: Mapping[str, float]) -> ast.expr:
    """A term's arithmetic with numbers in place of its shape parameters."""
    numbers = {key: float(f"{values[name]:.5g}") for key, name in form.shapes(placed).items()}

    class Fill(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            if node.id not in numbers:
                return node
            size = ast.Constant(abs(numbers[node.id]))
            return ast.UnaryOp(ast.USub(), size) if numbers[node.id] < 0 else size

    return Fill().visit(placed[1].syntax(source))


def _lines(form: Form, values: Mapping[str, float], tex: bool) -> list[tuple[str, str]]:
    """The two sides of each equation."""
    layout = form.layout
    number = arithmetic.latex_number if tex else "{:.5g}".format
    times = r"\," if tex else "*"

    def show(tree: ast.expr) -> str:
        return (
            arithmetic.latex(tree)
            if tex
            else ast.unparse(tree).replace(" ** ", "**").replace(" * ", "*")
        )

    def total(element: int) -> str:
        parts = []
        for placed in sorted(form.terms, key=lambda pair: pair[1] == CONSTANT):
            if placed[0] == element:
                value, term = values[form.coefficient(placed)], placed[1]
                tree = _filled(form, placed, term.force, values)
                body = term.name if term.in_surface else show(tree)
                if term.in_surface and tex:
                    body = body.replace("T", "T_").replace("*", times).replace("(v)", r"(\dot{z})")
                if isinstance(tree, ast.UnaryOp) or isinstance(
                    getattr(tree, "op", 0), ast.Add | ast.Sub
                ):
                    body = rf"\left({body}\right)" if tex else f"({body})"
                size = number(abs(value)) + ("" if term == CONSTANT else times + body)
                parts.append(f"{'-' if value < 0 else '+'} {size}")
        return " ".join(parts)

    def force(element: int) -> str:
        i, j = layout.elements[element]
        return f"F_{{{i},{j}}}" if tex else f"F{i}_{j}"

    def drive(index: int) -> str:
        return "u" if len(layout.forced) == 1 else f"u_{{{index + 1}}}" if tex else f"u{index + 1}"

    lines = []
    for mass in range(1, layout.n_masses + 1):
        m = number(values[form.mass(mass - 1)]) + times
        right = [f"+ {drive(i)}" for i, at in enumerate(layout.forced) if at == mass]
        right += [f"- {m}{drive(i)}" for i, at in enumerate(layout.forced) if at == GROUND]
        if layout.single:
            left = m + (r"\ddot{z}" if tex else "z''") + " " + total(0)
        else:
            left = m + (rf"\ddot{{x}}_{{{mass}}}" if tex else f"x{mass}''")
            for element, sign in enumerate(layout.incidence[:, mass - 1]):
                left += f" {'+' if sign > 0 else '-'} {force(element)}" if sign else ""
        lines.append((left, " ".join(right).removeprefix("+ ") or "0"))
    for element, (i, j) in enumerate(layout.elements):
        if not layout.single:
            x = (lambda n: f"x_{{{n}}}") if tex else (lambda n: f"x{n}")
            where = (r",\quad z = " if tex else ", with z = ") + x(j) + (f" - {x(i)}" if i else "")
            lines.append((force(element), total(element).removeprefix("+ ") + where))
        for placed in form.terms:
            if placed[0] == element and placed[1].memory:
                rate = show(_filled(form, placed, placed[1].memory, values))
                lines.append((r"\dot{h}" if tex else "h'", rate.replace("- -", "+ ")))
    return lines


def text(form: Form, values: Mapping[str, float]) -> str:
    return "\n".join(f"{left} = {right}" for left, right in _lines(form, values, tex=False))


def latex(form: Form, values: Mapping[str, float]) -> str:
    lines = _lines(form, values, tex=True)
    if len(lines) == 1:
        return " = ".join(lines[0])
    rows = r" \\ ".join(f"{left} &= {right}" for left, right in lines)
    return rf"\begin{{aligned}} {rows} \end{{aligned}}"


def function(
    form: Form, clock: Clock, values: Mapping[str, float], u: Callable[[float], Any] | None
) -> Callable[[float, np.ndarray], np.ndarray]:
    """A jump keeps a narrow ramp: an adaptive integrator would stall where friction sticks."""
    system = equation.system(form, replace(clock, step=clock.step / 4), residual=False)
    rates = [substitute(rate, values) for rate in system.rates]
    nodes = ordered(rates)
    delay = values.get("delay", 0.0)

    def rate(t: float, x: np.ndarray) -> np.ndarray:
        drive = np.zeros(len(system.inputs)) if u is None else np.atleast_1d(u(t - delay))
        named = dict(zip(system.states + system.inputs, [*x, *drive], strict=True))
        known: dict[Any, Any] = {}
        for node in nodes:
            if node.args:
                known[node] = OPERATIONS[node.op](*(known[arg] for arg in node.args))
            else:
                known[node] = named[node.value] if node.op == "var" else node.value
        return np.array([known[node] for node in rates])

    return rate
