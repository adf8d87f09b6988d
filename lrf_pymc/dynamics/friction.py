"""Friction that sticks.

At rest, `sign(v)` is whatever value between -1 and 1 holds a joint still, as in Karnopp (1985),
"Computer simulation of stick-slip friction in mechanical dynamic systems". That depends on every
other force, so a law leaves it open, and the body settles it.
"""

from dataclasses import dataclass

import numpy as np

from lrf_pymc.dynamics.layout import Layout
from lrf_pymc.dynamics.parts import RAMP, Assembly
from lrf_pymc.symbolic.expression import ZERO, Node, apply, derivative, substitute, variables, wrap
from lrf_pymc.symbolic.softening import clip, rise


@dataclass(frozen=True)
class Slip:
    """The variable that stands for `sign(v)` in an element, or for `sign(v_abs)`."""

    element: int
    absolute: bool = False


def slips(layout: Layout, assembly: Assembly, accelerations: np.ndarray) -> dict[Slip, Node]:
    """The value of each `Slip` in the masses' `accelerations`.

    The contacts are settled in turn, each with the later ones sliding. So of two on one mass, the
    earlier may creep while the later sticks.
    """
    used = [variables(sum(law, ZERO)) for law in assembly.laws]
    every = (Slip(e, absolute) for e in range(len(used)) for absolute in (False, True))
    if not (keys := [key for key in every if key in used[key.element]]):
        return {}
    clock, modal, grips, sliding = assembly.clock, assembly.modal, {}, {}
    rates = [rate + modal.stretch(1) for rate in layout.incidence @ np.array(assembly.v)]
    relative = [each + modal.stretch(2) for each in layout.incidence @ accelerations]
    for key in keys:
        e, base = key.element, assembly.integral(assembly.ground) if key.absolute else ZERO
        grips[key] = -substitute(derivative(relative[e], key), dict.fromkeys(keys, ZERO))
        stride = wrap(clock.ramps(e)[1])
        if key.absolute:
            # The clock's rates are of the stretch, which races on while the mass stands still.
            free = substitute(relative[e] + assembly.ground, dict.fromkeys(keys, ZERO))
            stride = RAMP * clock.step * apply("frozen", apply("abs", free))
        # A narrower ramp would chatter.
        width = apply("max", stride, 1.5 * clock.step * apply("abs", grips[key]))
        sliding[key] = rise((rates[e] + base) * (1.0 / (width + 1e-300)))
    found = {key: apply("ramp", value) for key, value in sliding.items()}
    for key in keys:
        free = relative[key.element] + assembly.ground * key.absolute
        free, least = substitute(free, found | {key: ZERO}), 1e-6 * clock.rates[key.element][1]
        found[key] = _settled(sliding[key], free, grips[key], least)
    return found


def _settled(sliding: Node, free: Node, grip: Node, least: float) -> Node:
    """`free` is the joint's acceleration without friction, which can cancel as much as `grip`.

    Within the ramp the friction leans against `free`, so that `v' = -grip sliding (1 -+ load)`
    takes the velocity to zero. The lean fades for a joint that is driven straight through, as it is
    with less than the `least` grip. A negative grip counts by its size, which bounds the slopes.
    """
    load = free * (1.0 / apply("max", apply("abs", grip), least))
    over = apply("max", apply("abs", load) - 1.0, 0.0)
    lean = clip(load) / (1.0 + over * over)
    still = apply("frozen", 1.0 - apply("abs", sliding))
    # A stuck joint forgets its velocity, so there the filter sees the ramp's slope.
    stuck = still * apply("frozen", 1.0 - clip(load) ** 4)
    slopes = stuck * sliding + (1.0 - stuck) * apply("ramp", sliding)
    return apply("sloped", sliding, slopes) + lean * still
