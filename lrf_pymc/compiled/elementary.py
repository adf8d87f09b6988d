"""Elementary functions of `Lanes`, to within rounding.

LLVM would call the C library once for each lane, which takes most of the time of any law that has
one of them. Each is a Taylor series, on an argument reduced as by Cody and Waite (1980).
"""

from math import factorial, log, pi, sqrt

from lrf_pymc.compiled import lanes
from lrf_pymc.compiled.jit import jitted
from lrf_pymc.compiled.lanes import Lanes

# A head, whose product with a whole number is exact, and the rest.
_LOG_2 = 0.693359375, -2.1219444005469057e-4
_PI = 3.1415926218032837, 3.178650954705639e-8

# Highest power first.
_EXP = tuple(1 / factorial(k) for k in range(13, -1, -1))
_SIN = tuple((-1) ** k / factorial(2 * k + 1) for k in range(10, -1, -1))
_ATANH = tuple(1 / (2 * k + 1) for k in range(10, -1, -1))

_inlined = jitted(forceinline=True, _nrt=False)


@_inlined
def _series(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    total = lanes.splat(coefficients[0])
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


@_inlined
def _within(x: Lanes, low: float, high: float) -> Lanes:
    return lanes.minimum(lanes.maximum(x, low), high)


@_inlined
def exp(x: Lanes) -> Lanes:
    x = _within(x, -709.0, 710.0)
    k = lanes.rint(x * (1 / log(2)))
    return _series(_EXP, x - k * _LOG_2[0] - k * _LOG_2[1]) * lanes.two_to(k)


@_inlined
def _wave(x: Lanes, lead: float) -> Lanes:
    """The sine of `x + lead pi`. It stays bounded where `x` is too large to have a phase."""
    k = lanes.rint(x * (1 / pi) + lead)
    rest = _within(x - (k - lead) * _PI[0] - (k - lead) * _PI[1], -1.6, 1.6)
    sign = 1.0 - 2.0 * lanes.absolute(k - 2.0 * lanes.rint(0.5 * k))
    return sign * rest * _series(_SIN, rest * rest)


@_inlined
def sin(x: Lanes) -> Lanes:
    return _wave(x, 0.0)


@_inlined
def cos(x: Lanes) -> Lanes:
    return _wave(x, 0.5)


@_inlined
def power(base: Lanes, exponent: Lanes) -> Lanes:
    if lanes.anywhere(lanes.greater(0.0, base) + lanes.greater(base, 1e300)):
        return lanes.power(base, exponent)
    k = lanes.binary_exponent(base * sqrt(2))
    mantissa = base * lanes.two_to(0.0 - k)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    logarithm = k * log(2) + 2.0 * s * _series(_ATANH, s * s)
    return exp(exponent * (logarithm - 1e300 * lanes.greater(2.3e-308, base)))
