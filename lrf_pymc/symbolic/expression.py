"""Arithmetic as data: a graph that can be differentiated, evaluated and compiled to a tape.

Laws arrive as text from users and from stored results. They only ever become these graphs,
so nothing in them can run as code.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias
from weakref import WeakValueDictionary

import numpy as np

#: A number, an array or a tensor: whatever the operations accept.
Value: TypeAlias = Any
#: A value for each variable, under its key.
Bindings: TypeAlias = Mapping[Any, Value]
Operand: TypeAlias = "Node | float"

#: Identities with no slope. A `ramp` stands for a sign: see `softening`.
OPAQUE = ("frozen", "ramp")
#: `greater` is 1 or 0. `sloped` has the value of its first operand, and the slopes of its second.
OPERATIONS: dict[str, Callable[..., Value]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "max": np.maximum,
    "min": np.minimum,
    "pow": np.power,
    "greater": lambda a, b: np.greater(a, b) * 1.0,
    **{name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "sin", "cos", "sign")},
    "ceil": np.ceil,
    **dict.fromkeys(OPAQUE, lambda a: a),
    "sloped": lambda a, b: a,
}


class Node:
    """A variable, a constant or an operation. Equal nodes are one object."""

    op: str
    args: tuple["Node", ...]
    value: Value  # A constant's number, or a variable's key.
    _known: "WeakValueDictionary[tuple, Node]" = WeakValueDictionary()

    def __new__(cls, op: str, args: tuple["Node", ...] = (), value: Value = None) -> "Node":
        node = super().__new__(cls)
        node.op, node.args, node.value = op, args, value
        return cls._known.setdefault((op, tuple(map(id, args)), value), node)

    def __add__(self, other: Operand) -> "Node":
        return apply("add", self, other)

    def __sub__(self, other: Operand) -> "Node":
        return apply("sub", self, other)

    def __rsub__(self, other: Operand) -> "Node":
        return apply("sub", other, self)

    def __mul__(self, other: Operand) -> "Node":
        return apply("mul", self, other)

    def __truediv__(self, other: Operand) -> "Node":
        return apply("div", self, other)

    def __rtruediv__(self, other: Operand) -> "Node":
        return apply("div", other, self)

    def __neg__(self) -> "Node":
        return apply("sub", 0.0, self)

    def __pow__(self, other: Operand) -> "Node":
        exponent = wrap(other).value if wrap(other).op == "const" else None
        if exponent == 1.5:
            return self * apply("sqrt", self)
        if exponent is None or not abs(exponent) <= 64 or exponent != int(exponent):
            return apply("pow", self, other)
        if exponent < 0:
            return 1.0 / self**-exponent
        if exponent == 0:
            return ONE
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half

    __radd__ = __add__
    __rmul__ = __mul__


def variable(key: Hashable) -> Node:
    return Node("var", value=key)


def wrap(value: Operand) -> Node:
    return value if isinstance(value, Node) else Node("const", value=float(value) + 0.0)


ZERO, ONE = wrap(0.0), wrap(1.0)


def apply(op: str, *operands: Operand) -> Node:
    """An operation, with constants folded and zeros and ones dropped."""
    args = tuple(map(wrap, operands))
    if all(arg.op == "const" for arg in args):
        with np.errstate(all="ignore"):
            return wrap(OPERATIONS[op](*(arg.value for arg in args)))
    a, b = args[0], args[-1]
    if (op == "mul" and ZERO in args) or (op == "div" and a is ZERO):
        return ZERO
    if (op in ("add", "sub") and b is ZERO) or (op in ("mul", "div") and b is ONE):
        return a
    if (op == "add" and a is ZERO) or (op == "mul" and a is ONE):
        return b
    return Node(op, args)


def ordered(roots: Iterable[Node], slopes: bool = True) -> list[Node]:
    """Every node below `roots`, each after its arguments. Without `slopes`, only those that the
    roots' values need."""
    done: dict[Node, None] = {}
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        node, ready = pending.pop()
        if ready:
            done[node] = None
        elif node not in done:
            pending.append((node, True))
            args = node.args if slopes or node.op != "sloped" else node.args[:1]
            pending.extend((arg, False) for arg in reversed(args))
    return list(done)


def variables(root: Node) -> set[Hashable]:
    return {node.value for node in ordered([root]) if node.op == "var"}


def fold(root: Node, visit: Callable[..., Node]) -> Node:
    """`visit(node, *results)` from the leaves up, with the results for the node's arguments."""
    results: dict[Node, Node] = {}
    for node in ordered([root]):
        results[node] = visit(node, *(results[arg] for arg in node.args))
    return results[root]


def evaluator(
    roots: Sequence[Node], operations: Mapping[str, Callable[..., Value]] = OPERATIONS
) -> Callable[[Bindings], list[Value]]:
    """A function from the variables' values to those of `roots`, to call many times."""
    nodes = ordered(roots)
    constants = {node: node.value for node in nodes if node.op == "const"}
    leaves = [node for node in nodes if node.op == "var"]
    steps = [(node, operations[node.op]) for node in nodes if node.args]

    def run(values: Bindings) -> list[Value]:
        known = constants | {node: values[node.value] for node in leaves}
        for node, operation in steps:
            known[node] = operation(*map(known.__getitem__, node.args))
        return [known[root] for root in roots]

    return run


def evaluate(root: Node, values: Bindings) -> Value:
    """The value on numbers or arrays."""
    with np.errstate(all="ignore"):
        return evaluator([root])(values)[0]


def substitute(root: Node, values: Bindings) -> Node:
    def visit(node: Node, *args: Node) -> Node:
        if node.args:
            return apply(node.op, *args)
        return wrap(values.get(node.value, node)) if node.op == "var" else node

    return fold(root, visit)


def derivative(root: Node, by: Hashable) -> Node:
    """With respect to a variable's key, or to any node."""
    target = by if isinstance(by, Node) else variable(by)
    return fold(root, lambda node, *slopes: ONE if node is target else _slope(node, *slopes))


def cotangents(roots: Sequence[Node], seeds: Sequence[Node], leaves: Sequence[Node]) -> list[Node]:
    """The gradient of `sum(seed * root)` in each of the `leaves`, by one sweep in reverse."""
    found: dict[Node, Node] = {}
    for root, seed in zip(roots, seeds, strict=True):
        found[root] = found.get(root, ZERO) + seed
    for node in reversed(ordered(roots)):
        for index, arg in enumerate(node.args):
            # An operation on scalars is its own transpose.
            slopes = [found.get(node, ZERO) if i == index else ZERO for i in range(len(node.args))]
            if arg.op != "const":
                found[arg] = found.get(arg, ZERO) + _slope(node, *slopes)
    return [found.get(leaf, ZERO) for leaf in leaves]


def _slope(node: Node, *slopes: Node) -> Node:
    """Of a node, from those of its arguments."""
    if node.op in ("greater", "sign", "ceil", *OPAQUE) or all(slope is ZERO for slope in slopes):
        return ZERO
    a, b, da, db = node.args[0], node.args[-1], slopes[0], slopes[-1]
    rules: dict[str, Callable[[], Node]] = {
        "add": lambda: da + db,
        "sub": lambda: da - db,
        "mul": lambda: da * b + a * db,
        "div": lambda: (da - node * db) / b,
        "max": lambda: db + apply("greater", a, b) * (da - db),
        "min": lambda: db + apply("greater", b, a) * (da - db),
        # The small constants keep the slope finite at rest, where a is exactly 0.
        "pow": lambda: b * (a + 1e-100) ** (b - 1.0) * da + node * apply("log", a + 1e-100) * db,
        "sqrt": lambda: 0.5 * da / (node + 1e-100),
        "abs": lambda: (2.0 * apply("greater", a, 0.0) - 1.0) * da,
        "sloped": lambda: db,
        "exp": lambda: node * da,
        "log": lambda: da / a,
        "sin": lambda: apply("cos", a) * da,
        "cos": lambda: -apply("sin", a) * da,
    }
    return rules[node.op]()
