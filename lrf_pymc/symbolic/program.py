"""One equation's extended filter and its adjoint, compiled.

The search interprets its many candidates. A sampler needs tens of thousands of gradients of one,
so that one is worth the fraction of a second that LLVM takes.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import llvmlite.binding
import numpy as np

from lrf_pymc.symbolic import adjoint, machine
from lrf_pymc.symbolic.adjoint import BACK, INTO, PIECE, PIECE_SLOPE, VECTOR, WORK, Y_SLOPE
from lrf_pymc.symbolic.expression import ZERO, Node, apply, cotangents, ordered, variable, variables
from lrf_pymc.symbolic.extended import Signals
from lrf_pymc.symbolic.machine import Listing, Place
from lrf_pymc.symbolic.maps import Maps, Plan
from lrf_pymc.symbolic.tape import Tape


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """Equal programs share their machine code."""

    tape: Tape
    plan: Plan

    @cached_property
    def digest(self) -> str:
        tables = [np.asarray(x).tolist() for x in self.tape if not isinstance(x, tuple)]
        return hashlib.sha256(repr((tables, self.plan)).encode()).hexdigest()[:32]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"Program({self.digest})"

    @staticmethod
    def of(tape: Tape, signals: Signals, parameters: int, known: Sequence[int] = ()) -> "Program":
        """For a tape with so many `parameters`, as `extended` would run it on these `signals`."""
        (rows, coefficients, _), y = signals.pieces.shape, signals.y
        steps = signals.substeps, signals.covariance_steps, signals.broken
        sizes = parameters, coefficients - 1, (rows - len(y)) // 2
        return Program(tape, Plan(*steps, *sizes, tuple(known)))

    def signals(self, parameters: np.ndarray, u: np.ndarray, y: np.ndarray) -> Signals:
        """The arguments of `adjoint.run`, as `extended` takes them."""
        plan, (dt, start) = self.plan, parameters[-2:]
        shape = plan.degree + 1, self.tape.first_parameter - len(self.tape.states) - 1
        pieces = u[:, : shape[0] * shape[1]].reshape(len(u), *shape)
        return Signals(pieces, y, dt, plan.substeps, plan.linearisations, start, plan.broken)

    def symbol(self, order: int) -> str:
        """Under which the table that `adjoint.run` takes is published. At `order` 0 it gives the
        value, at 1 the gradient in the parameters, and at 2 that in the data too."""
        return _linked(self, order)[0]


@cache
def _linked(program: Program, order: int) -> tuple[str, np.ndarray, machine.Machine]:
    plan, maps = program.plan, Maps(program.tape, program.plan)
    start, steps = maps.start(), [maps.measure(), maps.advance(), maps.spread()]
    settled, steps = _hoisted(steps, maps.row)
    # The workspace: the row, the whole delay, what is settled, and the slope in each of those.
    count = len(settled)
    kept = [Place(WORK, maps.row + 1 + i) for i in range(2 * count)]
    *start, whole = _placed([*start, maps.whole])
    settled = _placed(settled)
    first = _into(INTO, start) | dict(zip(kept, settled, strict=False))
    listings: list[Listing] = [
        first | {Place(WORK, maps.row): whole},
        *(_into(INTO, step) for step in steps),
    ]
    if order:
        seeds = [*_read(BACK, maps.size), *map(variable, kept[count:])]
        parameters = _read(VECTOR, plan.parameters + 2)
        slopes = cotangents([*start, *settled], seeds, parameters)
        listings.append(_into(INTO, [ZERO if i in plan.known else x for i, x in enumerate(slopes)]))
        known = {Place(VECTOR, index) for index in plan.known}
        pairs = zip(kept[count:], kept, settled, strict=False)
        sums = {into: variable(at) for into, at, node in pairs if variables(node) - known}
        if order > 1:
            readings = _read(WORK, 3 + len(program.tape.outputs))[3:]
            sums |= _into(PIECE_SLOPE, _read(PIECE, maps.piece)) | _into(Y_SLOPE, readings)
        listings += [_backwards(step, sums) for step in steps]
    built = machine.build(listings, adjoint.ARRAYS, Place(WORK, maps.row + 1 + 2 * count))
    sizes = maps.size, built.end, maps.piece, len(program.tape.outputs)
    table = adjoint.table(plan, order, sizes, built.addresses)
    symbol = f"lrf_pymc.{program.digest}.{order}"
    llvmlite.binding.add_symbol(symbol, table.ctypes.data)
    return symbol, table, built


def _read(array: int, count: int) -> list[Node]:
    return [variable(Place(array, index)) for index in range(count)]


def _into(array: int, nodes: Sequence[Node]) -> dict[Place, Node]:
    return {Place(array, index): node for index, node in enumerate(nodes)}


def _placed(roots: Sequence[Node], known: dict[Node, Node] | None = None) -> list[Node]:
    """With each variable of `Maps` as a place, and each node in `known` replaced."""
    arrays = {"parameter": VECTOR, "vector": VECTOR, "piece": PIECE, "row": WORK}
    new = dict(known or {})
    for node in (node for node in ordered(roots) if node not in new):
        if node.op == "var":
            new[node] = variable(Place(arrays[node.value[0]], node.value[1]))
        else:
            new[node] = apply(node.op, *(new[arg] for arg in node.args)) if node.args else node
    return [new[root] for root in roots]


def _hoisted(steps: list[list[Node]], row: int) -> tuple[list[Node], list[list[Node]]]:
    """What depends on the parameters alone, and the steps as they read it from the workspace."""
    roots = [node for step in steps for node in step]
    nodes, varying = ordered(roots), set[Node]()
    for node in nodes:
        if varying.intersection(node.args) or (node.op == "var" and node.value[0] != "parameter"):
            varying.add(node)
    used = [*roots, *(arg for node in nodes if node in varying for arg in node.args)]
    settled = [x for x in dict.fromkeys(used) if x not in varying and x.op != "const"]
    known = {node: variable(Place(WORK, row + 1 + i)) for i, node in enumerate(settled)}
    return settled, [_placed(step, known) for step in steps]


def _backwards(step: Sequence[Node], sums: dict[Place, Node]) -> Listing:
    """Carries the vector's slope back, and adds that of each variable in `sums` at its place."""
    vector = _read(VECTOR, len(step))
    slopes = cotangents(step, _read(BACK, len(step)), [*vector, *sums.values()])
    added = zip(sums, slopes[len(vector) :], strict=True)
    totals = {place: variable(place) + slope for place, slope in added if slope.op != "const"}
    return _into(INTO, slopes[: len(vector)]) | totals
