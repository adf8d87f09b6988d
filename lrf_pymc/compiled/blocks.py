"""Rows cut into blocks."""

import math

import numpy as np

from lrf_pymc.compiled.jit import Index, Input, exported


@exported
def block_of_each_row(y: Input, count: int) -> Index:
    """The blocks share the observed rows equally. A row with nothing observed has -1."""
    blocks, observed = np.full(y.shape[0], -1), 0
    for t in range(y.shape[0]):
        for k in range(y.shape[1]):
            if not math.isnan(y[t, k]):
                blocks[t] = observed
        observed += blocks[t] >= 0
    block = 0
    for t in range(y.shape[0]):
        if blocks[t] >= 0:
            # A division in each row would be a fiftieth of the whole filter's time.
            while blocks[t] * count >= (block + 1) * observed:
                block += 1
            blocks[t] = block
    return blocks
