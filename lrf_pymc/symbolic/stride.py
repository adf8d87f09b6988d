"""One Runge-Kutta step of a tape, compiled for the vector lanes.

A long simulation does little else, and the interpreter spends most of its time between
instructions. A step in machine code repays its compilation within a few passes.
"""

from functools import lru_cache

import numpy as np

from lrf_pymc.compiled.lanes import WIDTH
from lrf_pymc.symbolic import machine
from lrf_pymc.symbolic.expression import Node, variable
from lrf_pymc.symbolic.machine import Machine, Place
from lrf_pymc.symbolic.maps import run_symbolically
from lrf_pymc.symbolic.tape import OPCODES, Tape

#: The lanes of one call. They fit the registers of any processor, and `WIDTH` is a multiple.
GROUP = 4
#: Instructions in a pass, from which it is worth compiling.
_WORTH = 500_000
_REGISTERS, _STATE, _WORK = range(3)


def compiled(tape: Tape, steps: int) -> Machine | None:
    """For so many `steps`, if the tape is `certain` and calls no function that the interpreter
    has a faster form of.

    Its arrays are the registers, which hold the inputs and the time at the step's start, the state,
    and a workspace. That begins with the step's length, then the inputs and the time at its middle
    and at its end. The new state follows those.
    """
    drift = tape.drift
    plain = drift[:, 0].max(initial=0) <= OPCODES.index("sqrt")
    if not (tape.certain and plain and 4 * steps * len(drift) >= _WORTH):
        return None
    rates = tuple(tape.states[:, 0].tolist())
    return _built(drift.tobytes(), rates, tape.first_parameter - len(rates), len(tape.initial))


@lru_cache(maxsize=64)
def _built(drift: bytes, rates: tuple[int, ...], signals: int, size: int) -> Machine:
    def read(array: int, first: int, count: int) -> list[Node]:
        return [variable(Place(array, index)) for index in range(first, first + count)]

    code, n = np.frombuffer(drift, np.uint32).reshape(-1, 5), len(rates)
    registers, x, (h,) = read(_REGISTERS, 0, size), read(_STATE, 0, n), read(_WORK, 0, 1)
    middle, end = read(_WORK, 1, signals), read(_WORK, 1 + signals, signals)
    trial, total = x, x
    stages = (1, 0.5, registers[n : n + signals]), (2, 0.5, middle), (2, 1.0, middle), (1, 0.0, end)
    for share, reach, inputs in stages:
        r = run_symbolically(code, registers, [*trial, *inputs])
        total = [a + (h * (share / 6)) * r[rate] for a, rate in zip(total, rates, strict=True)]
        trial = [a + (h * reach) * r[rate] for a, rate in zip(x, rates, strict=True)]
    first = 1 + 2 * signals
    listing = {Place(_WORK, first + index): node for index, node in enumerate(total)}
    return machine.build([listing], 3, Place(_WORK, first + n), machine.Numbers(GROUP, WIDTH))
