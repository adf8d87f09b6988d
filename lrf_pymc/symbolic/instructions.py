"""A program is rows of `(opcode, target, a, b, c)`, of which the last four number registers."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from lrf_pymc.symbolic.expression import Node, apply

_UNARY = ("abs", "sqrt", "exp", "log", "sin", "cos")
OPCODES = ("muladd", "mul", "add", "sub", "div", "max", "min", "greater", *_UNARY, "pow")


def run_symbolically(
    code: np.ndarray,
    registers: Sequence[Node],
    first: Sequence[Node],
    forms: Mapping[str, Callable[..., Node]] | None = None,
) -> list[Node]:
    """The registers after a program that starts with these in the `first` of them. Some operations
    may have `forms` of their own."""
    r = [*first, *registers[len(first) :]]
    for opcode, target, a, b, c in code.tolist():
        if (op := OPCODES[opcode]) == "muladd":
            r[target] = r[a] * r[b] + r[c]
        else:
            operands = [r[a]] if op in _UNARY else [r[a], r[b]]
            r[target] = forms[op](*operands) if forms and op in forms else apply(op, *operands)
    return r
