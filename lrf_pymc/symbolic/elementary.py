"""Elementary functions as plain arithmetic, to within rounding.

On a vector, LLVM would call the C library once for each lane, which takes most of the time of any
law that has one of them. Each is a Taylor series, on an argument reduced as by Cody and Waite
(1980). Only `machine` knows the operations on bits that they use.
"""

from collections.abc import Callable, Sequence
from math import factorial, log, nan, pi, sqrt

from lrf_pymc.symbolic.expression import ZERO, Node, Operand, apply, wrap

# A head, whose product with a whole number is exact, and the rest.
_LOG_2 = 0.693359375, -2.1219444005469057e-4
_PI = 3.1415926218032837, 3.178650954705639e-8

_EXP = [1 / factorial(k) for k in range(14)]
_SIN = [(-1) ** k / factorial(2 * k + 1) for k in range(11)]
_ATANH = [1 / (2 * k + 1) for k in range(11)]


def _bits(op: str, *operands: Operand) -> Node:
    return Node(op, tuple(map(wrap, operands)))


def _horner(coefficients: Sequence[float], x: Node) -> Node:
    return coefficients[0] + x * _horner(coefficients[1:], x) if coefficients else ZERO


def _series(coefficients: Sequence[float], x: Node) -> Node:
    """The later terms are two sums in the square, which the processor works on at once."""
    first, second, *rest = coefficients
    return first + x * (second + x * (_horner(rest[::2], x * x) + x * _horner(rest[1::2], x * x)))


def _within(x: Node, low: float, high: float) -> Node:
    return apply("min", apply("max", x, low), high)


def _parity(k: Node) -> Node:
    """Of a whole number: 1 if it is even, else -1."""
    return 1.0 + -2.0 * apply("abs", k - 2.0 * _bits("rint", 0.5 * k))


def _exp(x: Node) -> Node:
    x = _within(x, -709.0, 710.0)
    k = _bits("rint", x * (1 / log(2)))
    return _series(_EXP, x - k * _LOG_2[0] - k * _LOG_2[1]) * _bits("two_to", k)


def _wave(x: Node, lead: float) -> Node:
    """The sine of `x + lead pi`. It stays bounded where `x` is too large to have a phase."""
    k = _bits("rint", x * (1 / pi) + lead)
    rest = _within(x - (k - lead) * _PI[0] - (k - lead) * _PI[1], -1.6, 1.6)
    return _parity(k) * rest * _series(_SIN, rest * rest)


def _power(base: Node, exponent: Node) -> Node:
    size = apply("min", apply("abs", base), 1e300)
    k = _bits("binary_exponent", size * sqrt(2))
    mantissa = size * _bits("two_to", -k)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    beyond = apply("greater", apply("abs", base), 1e300) - apply("greater", 2.3e-308, size)
    logarithm = k * log(2) + 1e300 * beyond + 2.0 * s * _series(_ATANH, s * s)
    whole = _bits("rint", exponent)
    sign = _bits("where", apply("abs", exponent - whole), nan, _parity(whole))
    return _bits("where", -base, sign, 1.0) * _exp(exponent * logarithm)


#: By the name of the operation that each stands for.
FORMS: dict[str, Callable[..., Node]] = {
    "exp": _exp,
    "sin": lambda x: _wave(x, 0.0),
    "cos": lambda x: _wave(x, 0.5),
    "pow": _power,
}
