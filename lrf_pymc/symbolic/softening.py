"""Jumps and stiff rates, made fit for an integrator with a fixed step."""

from collections.abc import Hashable, Mapping

from lrf_pymc.symbolic.expression import ZERO, Node, apply, derivative, fold, ordered

#: Of a state's relaxation in one step. Runge-Kutta steps are unstable beyond 2.78.
_STIFFEST = 2.0


def clip(x: Node) -> Node:
    return apply("min", apply("max", x, -1.0), 1.0)


def rise(x: Node) -> Node:
    """From -1 to 1 as `x` goes, with no kink, and constant beyond."""
    return clip(x) * (1.5 + -0.5 * clip(x) * clip(x))


def soften(
    root: Node, widths: Mapping[str, float], signs: Mapping[Node, Node] | None = None
) -> Node:
    """Turn each `sign` into a smooth ramp, as wide as `widths` of its variables make it, unless
    `signs` has something else for the sign of that argument.

    An integrator cannot place a jump inside a step, and the likelihood would be a staircase.
    Outside the ramp the value is exact. The ramp has no slope in the filter's linearisation,
    where it would be a spike that the samples hit or miss at random.
    """

    def visit(node: Node, *args: Node) -> Node:
        if node.op != "sign":
            return apply(node.op, *args) if args else node
        if signs and args[0] in signs:
            return signs[args[0]]
        spread = sum(apply("abs", derivative(args[0], name)) * w for name, w in widths.items())
        return apply("ramp", rise(args[0] * (1.0 / (spread + 1e-300))))

    return fold(root, visit)


def ramp_variance(root: Node) -> Node:
    """The doubt that `soften` leaves in a value: on a ramp at s, the sign is +1 or -1 with
    mean s, and so with variance 1 - s**2."""
    ramps = [node for node in ordered([root]) if node.op == "ramp"]
    return sum((derivative(root, s) ** 2 * (1.0 - s * s) for s in ramps), ZERO)


def tame(rate: Node, state: Hashable, step: float) -> Node:
    """A state's rate, slowed only where it would relax faster than a `step` can follow. The state
    still settles where it should, a step or so later."""
    excess = derivative(rate, state) * (-step / _STIFFEST)
    return rate / apply("frozen", apply("max", excess, 1.0))
