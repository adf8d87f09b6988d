"""One period of `x' = f(x, cos θ, sin θ)`, from many states at once, as shooting needs it."""

from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lrf_pymc.compiled import lanes
from lrf_pymc.compiled.jit import jitted
from lrf_pymc.compiled.lanes import WIDTH, address, scratch
from lrf_pymc.compiled.threads import in_parallel
from lrf_pymc.symbolic import routines, tape
from lrf_pymc.symbolic.expression import Node
from lrf_pymc.symbolic.routines import MIDDLE, Code

#: The variables that turn once in the period.
COS, SIN = "cos θ", "sin θ"
#: Instructions that repay handing them to a thread.
_SHARE = 300_000
#: The cosine, the sine and the time.
_SIGNALS = 3


class Orbits(NamedTuple):
    """A row for each start."""

    end: np.ndarray  # The state after one period.
    mean: np.ndarray  # The state's, over the period.
    low: np.ndarray  # The extremes of each gauge.
    high: np.ndarray
    harmonic: np.ndarray  # Of each gauge: its first harmonic is the real part of this by e^(iθ).


class Cycle:
    """The `rates` of named states, and `gauges` to read along the way."""

    def __init__(
        self, rates: dict[str, Node], gauges: Sequence[Node], parameters: Sequence[Hashable]
    ) -> None:
        # As inputs, the states get registers and no Jacobian, whose algebra is the slow part.
        wanted = [*rates.values(), *gauges]
        system = tape.Equations([], [*rates, COS, SIN], parameters, [], watched=wanted)
        self._tape, self._states = tape.assemble(system), len(rates)

    def run(
        self,
        x: np.ndarray,
        parameters: np.ndarray,
        h: np.ndarray,
        steps: int,
        read: int | None = None,
    ) -> Orbits:
        """So many Runge-Kutta `steps` from each row of `x`, with its own `parameters` and `h`.
        It will `read` so many of the gauges, or all."""
        program, n, count = self._tape, self._states, len(x)
        batches, gauges = -(-count // WIDTH), len(program.watched[n:][:read])
        rows = np.column_stack([h, x, parameters])
        rows = rows[np.minimum(np.arange(batches * WIDTH), count - 1)]
        given, found = lanes.zeros(batches, rows.shape[1]), lanes.zeros(batches, 2 * n + 4 * gauges)
        given[:] = rows.reshape(batches, WIDTH, rows.shape[1]).swapaxes(1, 2)
        wanted, cost = program.watched[: n + gauges], 4 * steps * (len(program.watch) + n)
        drift, setup = Code.of(program.watch, wanted), Code.of(program.setup, program.setup[:, 1])
        built = routines.compiled(drift, n, _SIGNALS, len(program.initial), setup)
        code = *built.addresses, n, program.first_parameter, _turn(steps), min(count, WIDTH)

        def some(part: slice) -> None:
            registers = lanes.zeros(built.end)
            registers[: len(program.initial)] = program.initial[:, None]
            work = lanes.zeros(routines.workspace(n, _SIGNALS, gauges))
            _run(*code, registers, work, given[part], found[part])

        each = 1 + _SHARE // cost
        in_parallel(some, [slice(first, first + each) for first in range(0, batches, each)], None)
        table = found.swapaxes(1, 2).reshape(-1, found.shape[1])[:count]
        low, high, real, imaginary = (table[:, 2 * n + k :: 4] for k in range(4))
        harmonic = (real - 1j * imaginary) * (2 / steps)
        return Orbits(table[:, :n], table[:, n : 2 * n] / steps, -low, high, harmonic)


@lru_cache(maxsize=16)
def _turn(steps: int) -> np.ndarray:
    """The cosine and sine at every half step, up to two steps beyond the period."""
    angle = np.pi * np.arange(2 * steps + 5) / steps
    return np.column_stack([np.cos(angle), np.sin(angle)])


@jitted(_nrt=False)
def _run(
    stage: int,
    setup: int,
    n: int,
    first: int,
    turn: np.ndarray,
    used: int,
    registers: np.ndarray,
    workspace: np.ndarray,
    given: np.ndarray,
    found: np.ndarray,
) -> None:
    """Each batch of `given` is the step, the state and the parameters. `found` gets the last
    state and the sum of the states, then for each gauge the peaks of its negative and of itself,
    and two Fourier sums. `stage` and `setup` are `routines`, for the `used` lanes."""
    r, work, source, target = address(registers), address(workspace), address(given), address(found)
    steps, gauges = (len(turn) - 5) // 2, (found.shape[1] - 2 * n) // 4
    x = address(workspace[routines.state_at(_SIGNALS) :])
    past = scratch(2 * gauges)
    for batch in range(len(given)):
        at, to = batch * given.shape[1], batch * found.shape[1]
        routines.set_length(work, source[at])
        for i in range(given.shape[1] - 1 - n):
            r[first + i] = source[at + 1 + n + i]
        routines.call(setup, registers, used)
        for i in range(n):
            x[i] = x[n + i] = source[at + 1 + i]
        # A peak at the period's end shows only in the sample after it.
        for step in range(steps + 2):
            for k in range(2):
                r[n + k] = lanes.splat(turn[2 * step, k])
                work[MIDDLE + k] = lanes.splat(turn[2 * step + 1, k])
                work[MIDDLE + _SIGNALS + k] = lanes.splat(turn[2 * step + 2, k])
            routines.step(stage, registers, workspace, n, _SIGNALS, used)
            for i in range(n * (step < steps)):
                target[to + i] = x[i]
                target[to + n + i] += x[i]
            for k in range(gauges):
                a, b, c = past[2 * k], past[2 * k + 1], x[4 * n + gauges + k]
                past[2 * k], past[2 * k + 1], out = b, c, to + 2 * n + 4 * k
                if step < steps:
                    target[out + 2] += c * turn[2 * step, 0]
                    target[out + 3] += c * turn[2 * step, 1]
                if step == 1:
                    target[out], target[out + 1] = 0.0 - c, c
                if step > 1:
                    # The vertex of the parabola through three samples, if the middle one is a turn.
                    turning = lanes.greater((b - a) * (b - c), -1e-300)
                    if lanes.anywhere(turning):
                        b += turning * (a - c) * (a - c) / (8.0 * (2.0 * b - a - c) + 1e-300)
                    target[out] = lanes.maximum(0.0 - b, target[out])
                    target[out + 1] = lanes.maximum(b, target[out + 1])
