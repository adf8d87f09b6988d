"""A nonlinear state-space model, written as instructions for one precompiled filter.

Model selection tries dozens of equations, and Numba would take seconds over each. So the filter is
compiled once, and calls the tape's short programs, which `routines` compiles in milliseconds.
"""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np

from lrf_pymc.symbolic.expression import OPAQUE, ZERO, Node, derivative, ordered, variables
from lrf_pymc.symbolic.instructions import OPCODES
from lrf_pymc.symbolic.softening import ramp_variance
from lrf_pymc.symbolic.transition import Plan, plan

#: The name of the variable that is the time, in seconds.
TIME = "t"
#: Operations that only change slopes, and so need no instruction.
_FREE = (*OPAQUE, "sloped")


@dataclass
class State:
    """`x' = rate + white noise` of spectral density `diffusion`, from a `mean` and `variance`."""

    name: str
    rate: Node
    diffusion: Node = ZERO
    mean: Node = ZERO
    variance: Node = ZERO
    covariances: dict[str, Node] = field(default_factory=dict)  # At the start, with other states.


@dataclass
class Output:
    """`y = value + white noise`."""

    value: Node
    variance: Node
    doubt: Node = ZERO  # A further variance, which may change with time.


class Equations(NamedTuple):
    """Only the rates, the outputs' values and `watched` may depend on states, inputs and time."""

    states: Sequence[State]
    inputs: Sequence[Hashable]
    parameters: Sequence[Hashable]
    outputs: Sequence[Output]
    delay: Node = ZERO  # Of the inputs, in samples.
    watched: Sequence[Node] = ()  # Recorded after each measurement.


class Tape(NamedTuple):
    """Five programs of `instructions`, and tables of register numbers.

    The registers are the states, the inputs, the time, the parameters, then all the rest.
    """

    setup: np.ndarray
    drift: np.ndarray
    linearise: np.ndarray
    observe: np.ndarray
    watch: np.ndarray
    states: np.ndarray  # Rows (rate, diffusion, initial mean, initial variance).
    covariances: np.ndarray  # Rows (i, j, initial covariance).
    # Rows (value, noise variance, that plus all other doubt, start and stop in `sensing`).
    outputs: np.ndarray
    coupling: np.ndarray  # Rows (i, j, d rate_i / d x_j), by i; non-zero entries only.
    transition: Plan
    sensing: np.ndarray  # Rows (j, d output / d x_j).
    watched: np.ndarray
    delay: int
    first_parameter: int
    initial: np.ndarray  # The value of each register before the parameters are written.
    certain: bool  # No state is random, so the filter is a simulation, and needs no covariance.


def assemble(system: Equations) -> Tape:
    names = [state.name for state in system.states]
    moving = [*names, *system.inputs, TIME]
    certain = all(x.diffusion is ZERO and x.variance is ZERO for x in system.states)

    def slopes(node: Node) -> list[tuple[int, Node]]:
        used = () if certain else variables(node)
        pairs = [(j, derivative(node, name)) for j, name in enumerate(names) if name in used]
        return [(j, slope) for j, slope in pairs if slope is not ZERO]

    per_state = [(x.rate, x.diffusion, x.mean, x.variance) for x in system.states]
    per_output = [
        (y.value, y.variance, y.variance + ramp_variance(y.value) + y.doubt) for y in system.outputs
    ]
    paired = [
        (i, names.index(other), covariance)
        for i, state in enumerate(system.states)
        for other, covariance in state.covariances.items()
    ]
    coupling = [(i, j, s) for i, state in enumerate(system.states) for j, s in slopes(state.rate)]
    sensing = [slopes(output.value) for output in system.outputs]
    programs = [
        [state.rate for state in system.states],
        [slope for *_, slope in coupling],
        [*chain(*per_output), *(slope for _, slope in chain(*sensing))],
        [*system.watched],
    ]
    first = [*chain(*per_state), *(covariance for *_, covariance in paired)]
    nodes = ordered([*first, system.delay, *chain(*programs)], slopes=False)

    named = {name: i for i, name in enumerate([*moving, *system.parameters])}
    initial = [0.0] * len(named)
    register: dict[Node, int] = {}
    varying: set[Node] = set()
    for node in nodes:
        if node.op == "var":
            register[node] = named[node.value]
        elif node.op in _FREE:
            register[node] = register[node.args[0]]
        else:
            register[node] = len(initial)
            initial.append(node.value if node.op == "const" else 0.0)
        if (node.op == "var" and node.value in moving) or varying.intersection(node.args):
            varying.add(node)

    def table(rows: Sequence[Sequence[int]], width: int) -> np.ndarray:
        return np.array(rows, dtype=np.uint32).reshape(-1, width)

    def program(todo: list[Node], wanted: list[Node]) -> np.ndarray:
        """A product that only one sum uses is fused into it."""
        uses = Counter([*wanted, *(arg for node in todo for arg in node.args)])
        rows: dict[Node, list[int]] = {}
        for node in todo:
            op, args = node.op, node.args
            if op in ("var", "const", *_FREE):
                continue
            for term, rest in (args, args[::-1]) if op == "add" else ():
                if term.op == "mul" and uses[term] == 1 and term in rows:
                    del rows[term]
                    op, args = "muladd", (*term.args, rest)
                    break
            operands = [register[arg] for arg in args] + [0] * (3 - len(args))
            rows[node] = [OPCODES.index(op), register[node], *operands]
        return table(list(rows.values()), 5)

    ends = np.cumsum([0] + [len(row) for row in sensing]).tolist()
    drift, linearise, observe, watch = (
        program([node for node in ordered(wanted, slopes=False) if node in varying], wanted)
        for wanted in programs
    )
    return Tape(
        program([node for node in nodes if node not in varying], nodes),
        drift,
        linearise,
        observe,
        watch,
        table([[register[node] for node in row] for row in per_state], 4),
        table([[i, j, register[covariance]] for i, j, covariance in paired], 3),
        table(
            [[*map(register.__getitem__, y), *ends[k : k + 2]] for k, y in enumerate(per_output)], 5
        ),
        table([[i, j, register[slope]] for i, j, slope in coupling], 3),
        plan(len(names), tuple((i, j) for i, j, _ in coupling)),
        table([[j, register[slope]] for row in sensing for j, slope in row], 2),
        np.array([register[node] for node in system.watched], dtype=np.uint32),
        register[system.delay],
        len(moving),
        np.array(initial),
        certain,
    )
