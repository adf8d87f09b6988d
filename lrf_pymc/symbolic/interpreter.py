"""Runs a tape's instructions on registers that hold `lanes.WIDTH` numbers each."""

import numpy as np

from lrf_pymc.compiled import elementary, lanes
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
        r[target] = elementary.exp(r[a])
    elif op == 11:
        r[target] = lanes.log(r[a])
    elif op == 12:
        r[target] = elementary.sin(r[a])
    elif op == 13:
        r[target] = elementary.cos(r[a])
    else:
        r[target] = elementary.power(r[a], r[b])


@jitted(_nrt=False)
def carry_out(sums: np.ndarray, products: np.ndarray, weights: np.ndarray, w: Pointer) -> None:
    """The tables of a `transition.Plan`, on its workspace."""
    start = np.uint32(0)
    for i in range(len(sums)):
        total = lanes.splat(0.0)
        for k in range(start, sums[i, 2]):
            total += w[products[k, 0]] * w[products[k, 1]]
        w[sums[i, 0]] = w[sums[i, 1]] = total * weights[i, 0] + weights[i, 1]
        start = sums[i, 2]
