"""One period of `x' = f(x, cos θ, sin θ)`, from many states at once, as shooting needs it."""

from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lrf_pymc.compiled import lanes
from lrf_pymc.compiled.jit import jitted
from lrf_pymc.compiled.lanes import WIDTH, address, scratch
from lrf_pymc.compiled.threads import in_parallel
from lrf_pymc.symbolic import tape
from lrf_pymc.symbolic.expression import Node
from lrf_pymc.symbolic.interpreter import execute

#: The variables that turn once in the period.
COS, SIN = "cos θ", "sin θ"
#: Instructions that repay handing them to a thread.
_SHARE = 300_000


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

    def run(self, x: np.ndarray, parameters: np.ndarray, h: np.ndarray, steps: int) -> Orbits:
        """So many Runge-Kutta `steps` from each row of `x`, with its own `parameters` and `h`."""
        program, n, count = self._tape, self._states, len(x)
        batches, gauges = -(-count // WIDTH), len(program.watched) - n
        rows = np.column_stack([h, x, parameters])
        rows = rows[np.minimum(np.arange(batches * WIDTH), count - 1)]
        given, found = lanes.zeros(batches, rows.shape[1]), lanes.zeros(batches, 2 * n + 4 * gauges)
        given[:] = rows.reshape(batches, WIDTH, rows.shape[1]).swapaxes(1, 2)
        code = program.setup, program.watch, program.watched, n, program.first_parameter

        def some(part: slice) -> None:
            registers = lanes.zeros(len(program.initial))
            registers[:] = program.initial[:, None]
            _run(*code, _turn(steps), registers, given[part], found[part])

        each = 1 + _SHARE // (4 * steps * (len(program.watch) + n))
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
    setup: np.ndarray,
    code: np.ndarray,
    wanted: np.ndarray,
    n: int,
    first: int,
    turn: np.ndarray,
    registers: np.ndarray,
    given: np.ndarray,
    found: np.ndarray,
) -> None:
    """Each batch of `given` is the step, the state and the parameters. `found` gets the last
    state and the sum of the states, then for each gauge the peaks of its negative and of itself,
    and two Fourier sums."""
    r, source, target = address(registers), address(given), address(found)
    steps, gauges = (len(turn) - 5) // 2, len(wanted) - n
    x, total, trial, past = scratch(n), scratch(n), scratch(n), scratch(2 * gauges)
    for batch in range(len(given)):
        at, to = batch * given.shape[1], batch * found.shape[1]
        h = source[at]
        for i in range(given.shape[1] - 1 - n):
            r[first + i] = source[at + 1 + n + i]
        execute(setup, r)
        for i in range(n):
            r[i] = x[i] = total[i] = source[at + 1 + i]
        # A peak at the period's end shows only in the sample after it.
        for count in range(4 * steps + 5):
            step, stage = count // 4, count % 4
            half = 2 * step + (stage + 1) // 2
            r[n], r[n + 1] = lanes.splat(turn[half, 0]), lanes.splat(turn[half, 1])
            execute(code, r)
            for k in range(gauges * (stage == 0)):
                a, b, c = past[2 * k], past[2 * k + 1], r[wanted[n + k]]
                past[2 * k], past[2 * k + 1], out = b, c, to + 2 * n + 4 * k
                if step < steps:
                    target[out + 2] += c * r[n]
                    target[out + 3] += c * r[n + 1]
                if step == 1:
                    target[out], target[out + 1] = 0.0 - c, c
                if step > 1:
                    # The vertex of the parabola through three samples, if the middle one is a turn.
                    turning = lanes.greater((b - a) * (b - c), -1e-300)
                    if lanes.anywhere(turning):
                        b += turning * (a - c) * (a - c) / (8.0 * (2.0 * b - a - c) + 1e-300)
                    target[out] = lanes.maximum(0.0 - b, target[out])
                    target[out + 1] = lanes.maximum(b, target[out + 1])
            share = h * (1 / 6 if stage % 3 == 0 else 1 / 3)
            reach = h * (1.0 if stage == 2 else 0.5)
            # A rate may be a state's own register, so none is overwritten until all are read.
            for i in range(n):
                total[i] += share * r[wanted[i]]
                trial[i] = x[i] + reach * r[wanted[i]]
            for i in range(n):
                if stage == 3:
                    x[i] = trial[i] = total[i]
                    if step < steps:
                        target[to + i] = x[i]
                        target[to + n + i] += x[i]
                r[i] = trial[i]
