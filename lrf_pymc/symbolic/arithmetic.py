"""The arithmetic that a term may use, read from text without running it."""

import ast
from collections.abc import Callable, Collection
from functools import partial

from lrf_pymc.errors import LrfError
from lrf_pymc.symbolic.expression import Node, apply, variable, wrap

MAX_LENGTH = 2000


def _tanh(x: Node) -> Node:
    return 1.0 - 2.0 / (apply("exp", 2.0 * apply("min", x, 20.0)) + 1.0)


_UNARY = "abs", "sign", "sqrt", "exp", "log", "sin", "cos"
#: Name: (number of arguments, graph).
FUNCTIONS: dict[str, tuple[int, Callable[..., Node]]] = {
    **{name: (1, partial(apply, name)) for name in _UNARY},
    "tanh": (1, _tanh),
    **{name: (2, partial(apply, name)) for name in ("max", "min")},
}
_ALIASES = {"maximum": "max", "minimum": "min", "absolute": "abs", "sgn": "sign"}
_BINARY: dict[type, Callable[[Node, Node], Node]] = {
    ast.Add: Node.__add__,
    ast.Sub: Node.__sub__,
    ast.Mult: Node.__mul__,
    ast.Div: Node.__truediv__,
    ast.Pow: Node.__pow__,
}


def syntax(text: str, names: Collection[str]) -> ast.expr:
    """A checked syntax tree of numbers, `names`, `+ - * / **` and `FUNCTIONS`."""
    if len(text) > MAX_LENGTH:
        raise LrfError(f"A term is {len(text):,} characters long: the limit is {MAX_LENGTH:,}.")
    try:
        return _checked(ast.parse(text.strip().replace("^", "**"), mode="eval").body, text, names)
    except LrfError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError, OverflowError) as error:
        raise LrfError(f"Cannot read {text[:80]!r}: write arithmetic, such as z**3.") from error


def _checked(tree: ast.expr, text: str, names: Collection[str], depth: int = 0) -> ast.expr:
    def below(child: ast.expr) -> ast.expr:
        if depth > 100:
            raise RecursionError
        return _checked(child, text, names, depth + 1)

    match tree:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return ast.Constant(
                int(value) if abs(value) < 1e6 and value == int(value) else float(value)
            )
        case ast.Name(id=name) if name in names:
            return tree
        case ast.Name(id=name):
            raise LrfError(f"Unknown name {name!r} in {text!r}: use {', '.join(names)}.")
        case ast.UnaryOp(op=ast.UAdd()):
            return below(tree.operand)
        case ast.UnaryOp(op=ast.USub()):
            return ast.UnaryOp(tree.op, below(tree.operand))
        case ast.BinOp() if type(tree.op) in _BINARY:
            return ast.BinOp(below(tree.left), tree.op, below(tree.right))
        case ast.Call(keywords=[]):
            name = ast.unparse(tree.func).removeprefix("np.").removeprefix("numpy.")
            name = _ALIASES.get(name, name)
            if name == "I" and len(tree.args) == 1:
                return below(tree.args[0])
            if name in FUNCTIONS and FUNCTIONS[name][0] == len(tree.args):
                return ast.Call(ast.Name(name), [below(arg) for arg in tree.args], [])
    raise LrfError(
        f"{ast.unparse(tree)[:80]!r} is not allowed in a law: use numbers, + - * / ** and "
        f"{', '.join(FUNCTIONS)}."
    )


def graph(tree: ast.expr) -> Node:
    """The graph of a tree from `syntax`."""
    match tree:
        case ast.Name():
            return variable(tree.id)
        case ast.UnaryOp():
            return -graph(tree.operand)
        case ast.BinOp():
            return _BINARY[type(tree.op)](graph(tree.left), graph(tree.right))
        case ast.Call(func=ast.Name(id=name)):
            return FUNCTIONS[name][1](*map(graph, tree.args))
    return wrap(ast.literal_eval(tree))


def canonical(tree: ast.expr) -> str:
    """One spelling for a product, so that `v*z*z` and `z**2*v` are the same term."""
    powers: dict[str, float] = {}

    def collect(node: ast.expr) -> None:
        match node:
            case ast.BinOp(op=ast.Mult()):
                collect(node.left)
                collect(node.right)
            case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=int() | float() as power)):
                powers[_factor(node.left)] = powers.get(_factor(node.left), 0) + power
            case _:
                powers[_factor(node)] = powers.get(_factor(node), 0) + 1

    collect(tree)
    if list(powers.values()) == [1] and not isinstance(tree, ast.BinOp):
        return _compact(tree)
    order = sorted(powers, key=lambda text: (not text[0].isdigit(), text != "z", text != "v", text))
    return "*".join(text if powers[text] == 1 else f"{text}**{powers[text]}" for text in order)


def _compact(tree: ast.expr) -> str:
    return ast.unparse(tree).replace(" ", "")


def _factor(tree: ast.expr) -> str:
    return f"({_compact(tree)})" if isinstance(tree, ast.BinOp | ast.UnaryOp) else _compact(tree)


def latex(tree: ast.expr) -> str:
    def grouped(node: ast.expr, tight: bool = False) -> str:
        loose = isinstance(node, ast.UnaryOp) or (
            isinstance(node, ast.BinOp) and (tight or isinstance(node.op, ast.Add | ast.Sub))
        )
        return rf"\left({latex(node)}\right)" if loose else latex(node)

    match tree:
        case ast.Name(id=name):
            known = {"v": r"\dot{z}", "z": "z", "h": "h"}
            known |= {f"{x}_abs": known[x] + r"_{\mathrm{abs}}" for x in "zv"}
            return known.get(name, r"\mathrm{" + name.replace("_", r"\_") + "}")
        case ast.UnaryOp():
            return "-" + grouped(tree.operand)
        case ast.BinOp(op=ast.Add()):
            return f"{latex(tree.left)} + {latex(tree.right)}"
        case ast.BinOp(op=ast.Sub()):
            return f"{latex(tree.left)} - {grouped(tree.right)}"
        case ast.BinOp(op=ast.Mult()):
            gap = r" \cdot " if isinstance(tree.right, ast.Constant) else r"\,"
            return grouped(tree.left) + gap + grouped(tree.right)
        case ast.BinOp(op=ast.Div()):
            return rf"\frac{{{latex(tree.left)}}}{{{latex(tree.right)}}}"
        case ast.BinOp():
            return f"{{{grouped(tree.left, tight=True)}}}^{{{latex(tree.right)}}}"
        case ast.Call(func=ast.Name(id="abs")):
            return rf"\left|{latex(tree.args[0])}\right|"
        case ast.Call(func=ast.Name(id=name)):
            return rf"\operatorname{{{name}}}\left({', '.join(map(latex, tree.args))}\right)"
    return latex_number(ast.literal_eval(tree))


def latex_number(value: float) -> str:
    mantissa, _, exponent = f"{value:.5g}".partition("e")
    return rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa
