"""Runs a tape's instructions on registers that hold `lanes.WIDTH` numbers each."""

import numpy as np

from lrf_pymc.compiled import lanes
from lrf_pymc.compiled.jit import jitted
from lrf_pymc.compiled.lanes import Pointer


@jitted
def execute(code: np.ndarray, r: Pointer) -> None:
    """Run instructions on the registers. The numbers are positions in `tape.OPCODES`."""
    for i in range(len(code)):
        op, a, b = code[i, 0], r[code[i, 2]], r[code[i, 3]]
        if op == 0:
            value = a * b + r[code[i, 4]]
        elif op == 1:
            value = a * b
        elif op == 2:
            value = a + b
        elif op == 3:
            value = a - b
        elif op == 4:
            value = a / b
        elif op == 5:
            value = lanes.maximum(a, b)
        elif op == 6:
            value = lanes.minimum(a, b)
        elif op == 7:
            value = lanes.greater(a, b)
        elif op == 8:
            value = lanes.absolute(a)
        elif op == 9:
            value = lanes.sqrt(a)
        else:
            _transcendental(op, r, code[i, 1], code[i, 2], code[i, 3])
            continue
        r[code[i, 1]] = value


@jitted
def _transcendental(op: int, r: Pointer, target: int, a: int, b: int) -> None:
    if op == 10:
        r[target] = lanes.exp(r[a])
    elif op == 11:
        r[target] = lanes.log(r[a])
    elif op == 12:
        r[target] = lanes.sin(r[a])
    elif op == 13:
        r[target] = lanes.cos(r[a])
    else:
        r[target] = lanes.power(r[a], r[b])
