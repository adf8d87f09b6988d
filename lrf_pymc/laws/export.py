"""An equation at one set of parameter values: as text, as LaTeX and as a function."""

import ast
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from lrf_pymc.dynamics import CONSTANT, GROUND, Force, Form, Point
from lrf_pymc.dynamics.instruments.delay import InputDelay
from lrf_pymc.dynamics.modes import ModalPart, OutOfBand
from lrf_pymc.dynamics.parts import Clock
from lrf_pymc.dynamics.signals import Signal
from lrf_pymc.laws import modal_export
from lrf_pymc.symbolic import arithmetic
from lrf_pymc.symbolic.expression import evaluate, evaluator, substitute

Input = Callable[[float], ArrayLike]
Rate = Callable[[float, np.ndarray], np.ndarray]


def _filled(force: Force, source: str, values: Point, form: Form) -> ast.expr:
    """A term's arithmetic with numbers in place of its shape parameters. A memory whose name
    another term of the element uses too has its own term's added."""
    others = (other for other in form.forces(force.element) if other != force)
    shared = {name for other in others for name in other.term.memories} & set(force.term.memories)
    numbers = {key: float(f"{value:.5g}") for key, value in force.shape_at(values).items()}

    class Fill(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            if node.id in shared:
                return ast.Name(f"{node.id}_{force.term.name}")
            if node.id not in numbers:
                return node
            size = ast.Constant(abs(numbers[node.id]))
            return ast.UnaryOp(ast.USub(), size) if numbers[node.id] < 0 else size

        def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
            """The sign of a shape is known by now, so as a factor it is a minus or nothing."""
            signs = {f"sign({name})": value for name, value in numbers.items()}
            if isinstance(node.op, ast.Mult) and (value := signs.get(ast.unparse(node.left))):
                rest = self.visit(node.right)
                return rest if value > 0 else ast.UnaryOp(ast.USub(), rest)
            return self.generic_visit(node)

    return Fill().visit(force.term.syntax(source))


def _lines(form: Form, values: Point, tex: bool) -> list[tuple[str, str]]:
    """The two sides of each equation."""
    layout = form.layout
    number = arithmetic.latex_number if tex else "{:.5g}".format
    times = r"\," if tex else "*"

    def show(tree: ast.expr) -> str:
        plain = ast.unparse(tree).replace(" ** ", "**").replace(" * ", "*")
        return arithmetic.latex(tree) if tex else plain

    def total(forces: list[Force]) -> str:
        parts = []
        for part in sorted(forces, key=lambda part: part.term == CONSTANT):
            value, term = values[part.coefficient], part.term
            tree = _filled(part, term.force, values, form)
            body = term.name if term.in_surface else show(tree)
            if term.in_surface and tex:
                body = body.replace("T", "T_").replace("*", times).replace("(v)", r"(\dot{z})")
            if isinstance(getattr(tree, "op", None), ast.USub | ast.Add | ast.Sub):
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
    if form.modes:
        modal = modal_export.Equations(form, values, tex, drive)
        lines = modal.lines(total(modal.curved))
    for mass, parameter in enumerate([] if form.modes else form.body.parameters, 1):
        m = number(values[parameter]) + times
        right = [f"+ {drive(i)}" for i, at in enumerate(layout.forced) if at == mass]
        right += [f"- {m}{drive(i)}" for i, at in enumerate(layout.forced) if at == GROUND]
        if layout.single:
            left = m + (r"\ddot{z}" if tex else "z''") + " " + total(form.forces())
        else:
            left = m + (rf"\ddot{{x}}_{{{mass}}}" if tex else f"x{mass}''")
            for element, sign in enumerate(layout.incidence[:, mass - 1]):
                left += f" {'+' if sign > 0 else '-'} {force(element)}" if sign else ""
        lines.append((left, " ".join(right).removeprefix("+ ") or "0"))
    for element, (i, j) in enumerate(layout.elements):
        if not layout.single:
            x = (lambda n: f"x_{{{n}}}") if tex else (lambda n: f"x{n}")
            where = (r",\quad z = " if tex else ", with z = ") + x(j) + (f" - {x(i)}" if i else "")
            lines.append((force(element), total(form.forces(element)).removeprefix("+ ") + where))
        for part in form.forces(element):
            for pair in part.term.memories.items():
                name, rate = (show(_filled(part, source, values, form)) for source in pair)
                lines.append((rf"\dot{{{name}}}" if tex else f"{name}'", rate.replace("- -", "+ ")))
    return lines


def text(form: Form, values: Point) -> str:
    return "\n".join(f"{left} = {right}" for left, right in _lines(form, values, tex=False))


def latex(form: Form, values: Point) -> str:
    lines = _lines(form, values, tex=True)
    if len(lines) == 1:
        return " = ".join(lines[0])
    rows = r" \\ ".join(f"{left} &= {right}" for left, right in lines)
    return rf"\begin{{aligned}} {rows} \end{{aligned}}"


def function(form: Form, clock: Clock, values: Point, u: Input | None) -> Rate:
    """A jump keeps a narrow ramp: an adaptive integrator would stall on it."""
    late = [replace(part, order=0) for part in form.having(InputDelay)]
    modal = [part for part in form.having(ModalPart) if not isinstance(part, OutOfBand)]
    moving = replace(form, parts=(*form.forces(), *modal, *late))
    system = moving.equations(clock._replace(step=clock.step / 4))
    rates = evaluator([substitute(state.rate, values) for state in system.states])
    shaken = [i for i, at in enumerate(form.layout.forced) if at == GROUND]
    # The base's whole motion is put down to the first of the inputs that shake it.
    base = [Signal(i, order=order) for i in shaken for order in (-2, -1)]
    base *= any(force.term.absolute for force in form.forces())
    names = [*moving.motion, *base[:2], *moving.inputs]
    others, delay = dict.fromkeys(base[2:], 0.0), evaluate(system.delay, values) * clock.dt

    def rate(t: float, x: np.ndarray) -> np.ndarray:
        drive = np.zeros(len(moving.inputs)) if u is None else np.atleast_1d(u(t - delay))
        own = rates(dict(zip(names, [*x, *drive], strict=True)) | others)
        return np.array([*own, x[-1], drive[shaken].sum()] if base else own)

    return rate
