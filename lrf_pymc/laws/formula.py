"""Bambi-style formulas. formulae splits them into terms; nothing in them is ever run."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from formulae import expr
from formulae.parser import ParseError, Parser
from formulae.scanner import ScanError, Scanner

from lrf_pymc.dynamics.library import LIBRARY
from lrf_pymc.dynamics.terms import CONSTANT, MOTION, Term, plain
from lrf_pymc.errors import LrfError
from lrf_pymc.symbolic.arithmetic import MAX_LENGTH

MAX_TERMS = 60
_EXAMPLE = "z + v + I(z**3)"


@dataclass(frozen=True)
class Formula:
    """`constant` is true after `1 +`, false after `0 +`, and otherwise left to the data."""

    terms: tuple[Term, ...]
    constant: bool | None
    surface: int = 0  # The degree of a Chebyshev surface, if one was asked for.


def parse(text: str, library: Sequence[Term] = LIBRARY) -> Formula:
    """Read a formula. A bare `z**3` is the cube, and `z*v` is `z + v + z:v` as in Bambi."""
    if len(text) > MAX_LENGTH:
        raise LrfError(f"The law is {len(text):,} characters long: the limit is {MAX_LENGTH:,}.")
    try:
        # formulae knows neither 1e-3 nor a caret.
        source = re.sub(r"(?<![\w.])(\d+\.?\d*|\.\d+)[eE][-+]?\d+", _positional, text)
        parser = Parser(Scanner(source.replace("^", "**")).scan(add_intercept=False))
        tree = parser.parse()
        if not parser.at_end():
            raise ParseError(f"unexpected {parser.peek().lexeme!r}")
        if isinstance(tree, expr.Binary) and tree.operator.lexeme == "~":
            tree = tree.right
        names = _expand(tree)
    except LrfError:
        raise
    except (ScanError, ParseError, RecursionError, IndexError, ValueError, TypeError) as error:
        reason = " ".join(str(error).split())[:100]
        raise LrfError(
            f"Cannot read the law {text[:80]!r} ({reason}): write it like {_EXAMPLE}."
        ) from error

    constant = next((name == "1" for name in reversed(names) if name in ("0", "1")), None)
    known = {term.name: term for term in (*map(plain, MOTION), *library)}
    terms: dict[str, Term] = {}
    degree = 0
    for name in names:
        if match := re.fullmatch(r"surface(?:\((\d{1,9})\))?", name):
            degree = int(match[1] or 5)
            if not 2 <= degree <= 9:
                raise LrfError(f"A surface of degree {degree} is out of range: use 2 to 9.")
            terms.update({linear: known[linear] for linear in ("z", "v")})
        elif name not in ("0", "1"):
            if name.isidentifier() and name not in known:
                words = ", ".join(key for key in known if key.isidentifier())
                raise LrfError(f"Unknown term {name!r} in the law: use {words} or surface.")
            term = known.get(name) or plain(name)
            if term.graph.op == "const":
                raise LrfError(f"The term {name!r} is only a number: write 1 for a constant.")
            terms[term.name] = term
    if not terms:
        raise LrfError(f"The law {text!r} has no terms: write it like {_EXAMPLE}.")
    return Formula((*terms.values(), *[CONSTANT] * bool(constant)), constant, degree)


def _positional(match: re.Match[str]) -> str:
    return np.format_float_positional(float(match[0]), trim="-")


def _expand(tree: object) -> list[str]:
    """The terms of a formula, each as arithmetic; "0" stands for a removed constant."""
    if isinstance(tree, expr.Grouping):
        return _expand(tree.expression)
    if isinstance(tree, expr.Unary) and _text(tree.right) in ("0", "1"):
        return ["0" if tree.operator.lexeme == "-" else _text(tree.right)]
    if not isinstance(tree, expr.Binary):
        return [_text(tree)]
    symbol = tree.operator.lexeme
    if symbol == "**":
        if len(_expand(tree.left)) > 1:
            raise ParseError("a power of a sum is ambiguous outside I(...)")
        return [_text(tree)]
    if symbol not in ("+", "-", ":", "*"):
        raise ParseError(f"{symbol!r} needs I(...) around it")
    left, right = _expand(tree.left), _expand(tree.right)
    if symbol == "-":
        removed = {_key(name) for name in right}
        present = {_key(name) for name in left} | {"1"}
        if missing := removed - present:
            raise ParseError(f"a minus removes a term, and {min(missing)} is not there to remove")
        return [name for name in left if _key(name) not in removed] + ["0"] * ("1" in right)
    if symbol != "+" and any(re.fullmatch(r"[\d.]+", name) for name in left + right):
        raise ParseError("coefficients are estimated, so leave them out")
    products = [f"({a})*({b})" for a in left for b in right] if symbol != "+" else []
    names = products if symbol == ":" else left + right + products
    if len(names) > MAX_TERMS:
        raise LrfError(f"The law has more than {MAX_TERMS} terms, which is the limit.")
    return names


def _key(name: str) -> str:
    return name if name.isidentifier() or name.startswith("surface") else plain(name).name


def _text(tree: object) -> str:
    """The source of a subtree, for Python's own precedence: formulae reads -z**2 as (-z)**2."""
    if isinstance(tree, expr.Variable) and tree.level is None:
        return str(tree.name.lexeme)
    if isinstance(tree, expr.Literal):
        return repr(tree.value)
    if isinstance(tree, expr.Grouping):
        return f"({_text(tree.expression)})"
    if isinstance(tree, expr.Unary):
        return f"{tree.operator.lexeme}{_text(tree.right)}"
    if isinstance(tree, expr.Binary):
        return f"{_text(tree.left)}{tree.operator.lexeme}{_text(tree.right)}"
    if isinstance(tree, expr.Call):
        return f"{_text(tree.callee)}({','.join(map(_text, tree.args))})"
    raise ParseError("only arithmetic and function calls are allowed")
