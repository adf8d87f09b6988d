"""A nonlinear state-space model, written as instructions for one precompiled kernel.

Model selection tries dozens of equations, and compiling each would take seconds. The kernel
instead interprets a tape on many parameter vectors at once, which hides the interpreter's cost.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lrf_pymc.symbolic.expression import ZERO, Node, derivative, ordered, ramp_variance

OPCODES = (
    "muladd",
    "mul",
    "add",
    "sub",
    "div",
    "max",
    "min",
    "greater",
    "abs",
    "sqrt",
    "exp",
    "log",
    "sin",
    "cos",
    "pow",
)


@dataclass
class System:
    """`x' = rates(x, u) + white noise`, `y = outputs(x, u) + white noise`.

    Only `rates`, `outputs` and `watched` may depend on the states and inputs.
    """

    states: list[str]
    inputs: list[str]
    parameters: list[str]
    rates: list[Node]
    diffusion: list[Node]  # Spectral density of the noise on each state.
    initial_mean: list[Node]
    initial_variance: list[Node]
    outputs: list[Node]
    noise_variance: list[Node]
    delay: Node = ZERO  # Of the inputs, in samples.
    watched: list[Node] = field(default_factory=list)  # Recorded after each measurement.


class Tape(NamedTuple):
    """Instructions are rows `(opcode, target, a, b, c)`; everything else is a register number.

    The registers are the states, the inputs, the parameters, the constants, then temporaries.
    """

    setup: np.ndarray
    drift: np.ndarray
    linearise: np.ndarray
    observe: np.ndarray
    watch: np.ndarray
    states: np.ndarray  # Rows (rate, diffusion, initial mean, initial variance).
    # Rows (value, noise variance, that plus the ramps' variance, start and stop in `sensing`).
    outputs: np.ndarray
    coupling: np.ndarray  # Rows (i, j, d rate_i / d x_j), by i; non-zero entries only.
    sensing: np.ndarray  # Rows (j, d output / d x_j).
    watched: np.ndarray
    delay: int
    first_parameter: int
    initial: np.ndarray  # The value of each register before the parameters are written.


def assemble(system: System) -> Tape:
    moving = system.states + system.inputs

    def slopes(node: Node) -> list[tuple[int, Node]]:
        pairs = [(j, derivative(node, name)) for j, name in enumerate(system.states)]
        return [(j, slope) for j, slope in pairs if slope is not ZERO]

    coupling = [(i, j, s) for i, rate in enumerate(system.rates) for j, s in slopes(rate)]
    sensing = [slopes(output) for output in system.outputs]
    variances = [
        r + ramp_variance(y) for y, r in zip(system.outputs, system.noise_variance, strict=True)
    ]
    programs = [
        system.rates,
        [slope for *_, slope in coupling],
        system.outputs + variances + [slope for row in sensing for _, slope in row],
        system.watched,
    ]
    fixed = [*system.diffusion, *system.initial_mean, *system.initial_variance]
    roots = [*fixed, *system.noise_variance, system.delay, *(n for p in programs for n in p)]
    nodes = ordered(roots)

    named = {name: i for i, name in enumerate(moving + system.parameters)}
    initial = [0.0] * len(named)
    register: dict[Node, int] = {}
    varying: set[Node] = set()
    for node in nodes:
        if node.op == "var":
            register[node] = named[node.value]
        elif node.op == "frozen":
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
            if op in ("var", "const", "frozen"):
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
    per_state = zip(
        system.rates, system.diffusion, system.initial_mean, system.initial_variance, strict=True
    )
    per_output = zip(system.outputs, system.noise_variance, variances, ends, ends[1:], strict=False)
    drift, linearise, observe, watch = (
        program([node for node in ordered(wanted) if node in varying], wanted)
        for wanted in programs
    )
    return Tape(
        program([node for node in nodes if node not in varying], nodes),
        drift,
        linearise,
        observe,
        watch,
        table([[register[node] for node in row] for row in per_state], 4),
        table([[*map(register.__getitem__, row), a, b] for *row, a, b in per_output], 5),
        table([[i, j, register[slope]] for i, j, slope in coupling], 3),
        table([[j, register[slope]] for row in sensing for j, slope in row], 2),
        np.array([register[node] for node in system.watched], dtype=np.uint32),
        register[system.delay],
        len(moving),
        np.array(initial),
    )
