"""A tape's programs as machine code for the vector lanes.

Each is short, so LLVM takes milliseconds over it. It acts on a few lanes, and the processor
overlaps its calls for the rest. A whole Runge-Kutta step would be too long for that, so the unit
is one of its four stages.
"""

from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from lrf_pymc.compiled.jit import jitted
from lrf_pymc.compiled.lanes import WIDTH, Lanes, Pointer, splat
from lrf_pymc.compiled.linking import invoke
from lrf_pymc.symbolic import elementary, machine
from lrf_pymc.symbolic.expression import ZERO, Node, variable
from lrf_pymc.symbolic.instructions import run_symbolically
from lrf_pymc.symbolic.machine import Listing, Machine, Place
from lrf_pymc.symbolic.transition import plan

#: The lanes of one call. They fit the registers of any processor, and `WIDTH` is a multiple.
GROUP = 4
#: The bytes from one number of an array to the next.
SLOT = 8 * WIDTH
#: The arrays of a routine. Any but a stage has only the first, and spare room at its end.
_REGISTERS, _SIGNALS, _WEIGHTS, _BASE, _FROM, _INTO = range(6)
#: A step's workspace: two weights for each stage, the signals at its middle and its end, and then
#: four sets of a trial state, a running sum and what is kept.
MIDDLE = 8
#: The most products of a transition that are compiled. More overflow the cache of instructions.
_LONGEST = 2500

_inlined = jitted(forceinline=True, _nrt=False)


class Code(NamedTuple):
    """The instructions of a tape's program, and the registers that are read after it."""

    rows: bytes
    wanted: tuple[int, ...]

    @staticmethod
    def of(rows: np.ndarray, *wanted: np.ndarray) -> "Code":
        return Code(rows.tobytes(), tuple(x for each in wanted for x in each.ravel().tolist()))

    def run(self, size: int, first: Sequence[Node] = ()) -> list[Node]:
        """The `wanted` ones of so many registers, with other values in the `first`."""
        rows = np.frombuffer(self.rows, np.uint32).reshape(-1, 5)
        r = run_symbolically(rows, read(range(size)), first, elementary.FORMS)
        return [r[register] for register in self.wanted]


@cache
def _variable(array: int, index: int) -> Node:
    return variable(Place(array, index))


def read(indices: Iterable[int], array: int = _REGISTERS) -> list[Node]:
    return [_variable(array, index) for index in indices]


def built(listings: Sequence[Listing], size: int) -> Machine:
    """For so many registers, which the spare room follows."""
    numbers = machine.Numbers(GROUP, WIDTH)
    return machine.build(listings, _INTO + 1, Place(_REGISTERS, size), numbers)


@lru_cache(maxsize=64)
def compiled(drift: Code, n: int, signals: int, size: int, *others: Code) -> Machine:
    """A stage for `step`, then each of the `others` for `call`.

    Of the `size` registers, the first `n` are the state and the next are the `signals`. The `drift`
    wants the rates, and then what is to be kept as of a step's start.
    """
    trial, total = read(range(n), _FROM), read(range(n, 2 * n), _FROM)
    share, reach = read(range(2), _WEIGHTS)
    found = drift.run(size, [*trial, *read(range(signals), _SIGNALS)])
    trial = [x + reach * rate for x, rate in zip(read(range(n), _BASE), found, strict=False)]
    total = [x + share * rate for x, rate in zip(total, found, strict=False)]
    listings = [{Place(_INTO, i): node for i, node in enumerate([*trial, *total, *found[n:]])}]
    for code in others:
        pairs = zip(read(code.wanted), code.run(size), strict=True)
        listings.append({old.value: new for old, new in pairs if new is not old})
    return built(listings, size)


@_inlined
def state_at(signals: int) -> int:
    """Where a step's workspace has the state. A copy of that follows it."""
    return MIDDLE + 2 * signals


def workspace(n: int, signals: int, kept: int = 0) -> int:
    """Its size. After a step, what was kept is at the end of the second set."""
    return MIDDLE + 2 * signals + 4 * (2 * n + kept)


@_inlined
def call(code: int, registers: np.ndarray, used: int) -> None:
    """The routine at this address, on the first `used` lanes."""
    for at in range(0, 8 * used, 8 * GROUP):
        invoke(code, (np.intp(registers.ctypes.data) + at, 0, 0, 0, 0, 0))


@_inlined
def set_length(work: Pointer, h: Lanes) -> None:
    """Of the steps to come."""
    work[0] = work[6] = work[7] = h * (1 / 6)
    work[2] = work[4] = h * (1 / 3)
    work[1] = work[3] = 0.5 * h
    work[5] = h


@_inlined
def step(
    code: int, registers: np.ndarray, workspace: np.ndarray, n: int, signals: int, used: int
) -> None:
    """One classical Runge-Kutta step. The signals at its start are in the registers."""
    r, w = np.intp(registers.ctypes.data), np.intp(workspace.ctypes.data)
    x, apart = w + SLOT * state_at(signals), SLOT * ((len(workspace) - state_at(signals)) // 4)
    for stage in range(4):
        source, into = x + stage * apart, x + (stage + 1) % 4 * apart
        now = w + SLOT * (MIDDLE + signals * (stage == 3)) if stage else r + SLOT * n
        # The last stage adds to the sum twice over, and so leaves the new state and its copy.
        base, weights = source + SLOT * n if stage == 3 else x, w + 2 * SLOT * stage
        for at in range(0, 8 * used, 8 * GROUP):
            invoke(code, (r + at, now + at, weights + at, base + at, source + at, into + at))


@lru_cache(maxsize=64)
def transition(n: int, pattern: tuple[tuple[int, int], ...]) -> Machine | None:
    """The `plan` as a routine, unless it is so long that `carry_out` is better."""
    if len((planned := plan(n, pattern)).products) > _LONGEST:
        return None
    found = planned.carried(read(range(planned.result - 1)))
    places = read(range(planned.result, planned.result + len(found)))
    listing = {at.value: node for at, node in zip(places, found, strict=True) if node is not ZERO}
    return built([listing], planned.size)


@jitted(_nrt=False)
def carry_out(sums: np.ndarray, products: np.ndarray, weights: np.ndarray, w: Pointer) -> None:
    """The tables of a plan, on its workspace."""
    start = np.uint32(0)
    for i in range(len(sums)):
        total = splat(0.0)
        for k in range(start, sums[i, 1]):
            total += w[products[k, 0]] * w[products[k, 1]]
        w[sums[i, 0]], start = total * weights[i, 0] + weights[i, 1], sums[i, 1]
