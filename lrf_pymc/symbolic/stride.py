"""One Runge-Kutta step of a tape, compiled for the vector lanes.

A long simulation does little else, and the interpreter spends most of its time between
instructions. A step in machine code repays its compilation within a few passes.
"""

from functools import lru_cache

import numpy as np

from lrf_pymc.compiled.jit import jitted
from lrf_pymc.compiled.lanes import WIDTH
from lrf_pymc.compiled.linking import invoke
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


def plain(code: np.ndarray) -> bool:
    """Whether a program calls no function that the interpreter has a faster form of."""
    return bool(code[:, 0].max(initial=0) <= OPCODES.index("sqrt"))


def compiled(tape: Tape, steps: int) -> Machine | None:
    """The drift's step, if the tape is `certain` and so many `steps` repay it."""
    if not (tape.certain and plain(tape.drift) and 4 * steps * len(tape.drift) >= _WORTH):
        return None
    return step_of(tape, tape.drift, tape.states[:, 0], tape.watched[:0])


def step_of(tape: Tape, code: np.ndarray, rates: np.ndarray, kept: np.ndarray) -> Machine:
    """For a program of the tape that leaves the `rates` of its first registers in those given.

    Its arrays are the registers, which hold the inputs and the time at the step's start, the state,
    and a workspace. That begins with the step's length, then the inputs and the time at its middle
    and at its end. The new state follows those, and then the `kept` registers as of the start.
    """
    sizes = tape.first_parameter - len(rates), len(tape.initial)
    return _built(code.tobytes(), tuple(rates.tolist()), tuple(kept.tolist()), *sizes)


@jitted(forceinline=True, _nrt=False)
def take(code: int, arrays: tuple, used: int) -> None:
    """The step at this address, on the first `used` lanes of the `arrays` at those."""
    a, b, c = arrays
    for at in range(0, 8 * used, 8 * GROUP):
        invoke(code, (np.intp(a) + at, np.intp(b) + at, np.intp(c) + at))


@lru_cache(maxsize=64)
def _built(
    drift: bytes, rates: tuple[int, ...], kept: tuple[int, ...], signals: int, size: int
) -> Machine:
    def read(array: int, first: int, count: int) -> list[Node]:
        return [variable(Place(array, index)) for index in range(first, first + count)]

    code, n = np.frombuffer(drift, np.uint32).reshape(-1, 5), len(rates)
    registers, x, (h,) = read(_REGISTERS, 0, size), read(_STATE, 0, n), read(_WORK, 0, 1)
    middle, end = read(_WORK, 1, signals), read(_WORK, 1 + signals, signals)
    trial, total, seen = x, x, list[Node]()
    stages = (1, 0.5, registers[n : n + signals]), (2, 0.5, middle), (2, 1.0, middle), (1, 0.0, end)
    for share, reach, inputs in stages:
        r = run_symbolically(code, registers, [*trial, *inputs])
        seen = seen or [r[register] for register in kept]
        total = [a + (h * (share / 6)) * r[rate] for a, rate in zip(total, rates, strict=True)]
        trial = [a + (h * reach) * r[rate] for a, rate in zip(x, rates, strict=True)]
    first = 1 + 2 * signals
    listing = {Place(_WORK, first + index): node for index, node in enumerate([*total, *seen])}
    spare = Place(_WORK, first + len(listing))
    return machine.build([listing], 3, spare, machine.Numbers(GROUP, WIDTH))
