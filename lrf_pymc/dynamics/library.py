"""The terms that come with the package."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from lrf_pymc.dynamics.terms import CONSTANT, DAMPING, LINEAR, STIFFNESS, Shape, Term, plain

#: The terms that a search starts from, and prefers where the record cannot choose.
BASIC: tuple[Term, ...] = (
    *LINEAR,
    CONSTANT,
    *map(plain, ["z**2", "z**3", "z**4", "z**5", "z*v", "z**2*v", "z*v**2", "v**2", "v**3"]),
    plain("v*abs(v)"),
    plain("sign(v)"),
    Term("stribeck", "sign(v)*exp(-(v/speed)**2)", {"speed": Shape("v", (0.1, 0.25, 0.6))}),
    Term("clearance", "max(z-gap,0)+min(z+gap,0)", {"gap": Shape("z")}),
    Term("bilinear", "max(z-knee,0)", {"knee": Shape("z", (-1.5, -1, -0.5, 0, 0.5, 1, 1.5))}),
    # Wen (1976). The coefficient is alpha; gamma and delta here take in the usual beta.
    Term(
        "bouc_wen",
        "h",
        {"gamma": Shape("1/z", (0.2, 0.6, 2.0, 6.0)), "delta": Shape("1/z", (-0.7, -0.2, 0, 0.5))},
        memory="v-gamma*abs(v)*h-delta*v*abs(h)",
    ),
)

_SLIP = Shape("z", (0.05, 0.15, 0.5, 1.5))
_GAP = Shape("z")
_LUGRE = "v-abs(v)*h/(slip*(1+excess*exp(-(v/speed)**2)))"
_SLIDERS = range(4)


def _maxwell(name: str) -> Term:
    """A spring, whose stiffness is the coefficient, in series with a damper."""
    return Term(name, "h", {"rate": Shape("v/z", (0.05, 0.15, 0.4, 1.0, 3.0))}, "v-rate*h")


def _slider(number: int) -> str:
    """A spring in series with a Coulomb slider, which takes over smoothly at the last sixteenth."""
    share = f"{2**number}*h{number + 1}/slip".removeprefix("1*")
    return f"min(max(v,-16*abs(v)*(1+{share})),16*abs(v)*(1-{share}))"


_JOINTS = (
    Term("pendulum", "radius*sin(z/radius)", {"radius": Shape("z", (0.3, 0.5, 0.8, 1.3, 2, 4))}),
    Term(
        "hertz",
        "sign(gap)*max(sign(gap)*(z-gap),0)**1.5",
        {"gap": Shape("z", (*(-gap for gap in _GAP.starts), *_GAP.starts))},
    ),
    Term("hertz_both", "max(z-gap,0)**1.5-max(-z-gap,0)**1.5", {"gap": _GAP}),
    Term(
        "power_damping",
        "max(v,0)**exponent-max(-v,0)**exponent",
        {"exponent": Shape("1", (0.4, 0.7, 1.4, 2.0, 3.0))},
    ),
    *map(_maxwell, ["maxwell", "maxwell2", "maxwell3"]),
    # Dahl (1976), with an exponent of 1.
    Term("dahl", "h", {"slip": _SLIP}, "v-abs(v)*h/slip"),
    # Canudas de Wit, Olsson, Åström and Lischinsky (1995).
    Term(
        "lugre",
        f"h+lag*({_LUGRE})",
        {
            "slip": _SLIP,
            "excess": Shape("1", (0.5,)),
            "speed": Shape("v", (0.2, 0.6)),
            "lag": Shape("z/v", (0.0,)),
        },
        _LUGRE,
    ),
    # Iwan (1966), with the power law of stiffnesses of Segalman (2005).
    Term(
        "iwan",
        "(h1+ratio*(h2+ratio*(h3+ratio*h4)))/(1+ratio*(1+ratio*(1+ratio)))",
        {"slip": Shape("z", (0.35, 0.5, 0.7, 1.0, 1.4, 2.0)), "ratio": Shape("1", (0.5, 1.0))},
        {f"h{number + 1}": _slider(number) for number in _SLIDERS},
    ),
)
#: The laws of joints and mounts. With a negative coefficient none of them would be one.
NAMED = tuple(replace(term, positive=True) for term in _JOINTS)
_KNOWN = {term.name: term for term in (*BASIC, *NAMED)}
#: A term that is usually a law's whole spring or damper.
IN_PLACE_OF = {_KNOWN["pendulum"]: STIFFNESS, _KNOWN["power_damping"]: DAMPING}
#: A branch, and what a search must have before it. With no spring beside it, a mount would creep.
FOLLOWS = {_KNOWN[b]: _KNOWN[a] for a, b in pairwise(["z", "maxwell", "maxwell2", "maxwell3"])}


def _on_the_laboratory(term: Term) -> Term:
    force, memory = (re.sub(r"\bv\b", "v_abs", str(x or "")) for x in (term.force, term.memory))
    name = force if term.name == term.force else f"{term.name}_abs"
    return replace(term, name=name, force=force, memory=memory or None)


#: Under base motion: friction against a fixed wall, and the drag of still air.
ON_ABSOLUTE = tuple(
    _on_the_laboratory(_KNOWN[name]) for name in ("v", "v*abs(v)", "sign(v)", "stribeck", "dahl")
)
#: What selection draws on.
LIBRARY = (*BASIC, *ON_ABSOLUTE, *NAMED)


def surface(degree: int, z: tuple[float, float], v: tuple[float, float]) -> list[Term]:
    """Products of Chebyshev polynomials, of total degree 2 to `degree`, over ranges of z and v.

    Outside the ranges they hold their edge values, so that only the linear terms extrapolate.
    The restoring force surface of Masri and Caughey (1979).
    """

    def chebyshev(order: int, name: str, low: float, high: float) -> str:
        x = f"min(max(({name}-{(low + high) / 2:.6g})/{(high - low) / 2:.6g},-1),1)"
        roots = np.cos(np.pi * (np.arange(order // 2) + 0.5) / max(order, 1))
        factors = [f"(4*{x}**2-{4 * root**2:.12g})" for root in roots] + [f"2*{x}"] * (order % 2)
        return "*".join(["0.5", *factors]) if order else "1"

    return [
        Term(f"T{i}(z)*T{j}(v)", f"{chebyshev(i, 'z', *z)}*{chebyshev(j, 'v', *v)}")
        for total in range(2, degree + 1)
        for i, j in ((total - j, j) for j in range(total + 1))
    ]
