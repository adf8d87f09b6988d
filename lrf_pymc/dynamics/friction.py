"""Friction that sticks.

At rest, `sign(v)` is whatever value between -1 and 1 holds a joint still, as in Karnopp (1985),
"Computer simulation of stick-slip friction in mechanical dynamic systems". That depends on every
other force, so a law leaves it open, and the body settles it.
"""

from dataclasses import dataclass

import numpy as np

from lrf_pymc.dynamics.layout import Layout
from lrf_pymc.dynamics.parts import Assembly
from lrf_pymc.symbolic.expression import ZERO, Node, apply, derivative, substitute, variables
from lrf_pymc.symbolic.softening import clip, rise


@dataclass(frozen=True)
class Slip:
    """The variable that stands for `sign(v)` in an element."""

    element: int


def slips(layout: Layout, assembly: Assembly, accelerations: np.ndarray) -> dict[Slip, Node]:
    """The value of each `Slip` in the masses' `accelerations`.

    The joints are settled in turn, each with the later ones sliding. So of two on one mass, the
    earlier may creep while the later sticks.
    """
    keys = [Slip(element) for element in range(len(layout.elements))]
    rubbing = [e for e, law in enumerate(assembly.laws) if keys[e] in variables(sum(law, ZERO))]
    if not rubbing:
        return {}
    clock, rates = assembly.clock, layout.incidence @ np.array(assembly.v)
    relative, grips, found = layout.incidence @ accelerations, {}, {}
    for e in rubbing:
        grips[e] = -substitute(derivative(relative[e], keys[e]), dict.fromkeys(keys, ZERO))
        # A narrower ramp would chatter.
        width = clock.step * apply("max", 0.6 * clock.rates[e][1], 1.5 * grips[e])
        found[keys[e]] = rise(rates[e] * (1.0 / (width + 1e-300)))
    sliding = dict(found)
    found = {key: apply("ramp", value) for key, value in sliding.items()}
    for e in rubbing:
        free = substitute(relative[e], found | {keys[e]: ZERO})
        found[keys[e]] = _settled(sliding[keys[e]], free, grips[e], 1e-6 * clock.rates[e][1])
    return found


def _settled(sliding: Node, free: Node, grip: Node, least: float) -> Node:
    """`free` is the joint's acceleration without friction, which can cancel as much as `grip`.

    Within the ramp the friction leans against `free`, so that `v' = -grip sliding (1 -+ load)`
    takes the velocity to zero. The lean fades for a joint that is driven straight through, as it is
    with less than the `least` grip.
    """
    load = free / apply("max", grip, least)
    over = apply("max", apply("abs", load) - 1.0, 0.0)
    lean = clip(load) / (1.0 + over * over)
    still = apply("frozen", 1.0 - apply("abs", sliding))
    # A stuck joint forgets its velocity, so there the filter sees the ramp's slope.
    stuck = still * apply("frozen", 1.0 - clip(load) ** 4)
    return stuck * sliding + (1.0 - stuck) * apply("ramp", sliding) + lean * still
