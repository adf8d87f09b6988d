"""The log-likelihood of stage 1, block by block, for every posterior draw."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.compile.mode import Mode
from pytensor.graph.replace import vectorize_graph

from lrf_pymc import kalman
from lrf_pymc.latent.model import LatentModel
from lrf_pymc.refinement.posterior import in_parallel

#: Enough for a standard error, and few enough that each is long beside the filter's memory.
BLOCKS = 40
#: Of draws x rows x (states + outputs)**2, which the filter's work follows.
BUDGET = 2e9
_FEWEST_DRAWS = 200
_BATCH = 100
_MATRIX_NUMBERS = 4_000_000


def systems(model: LatentModel, draws: dict[str, np.ndarray]) -> list[kalman.StateSpace]:
    """`model.system` for each row of `draws`.

    Assembling the matrices costs as much as filtering with them. Their graph, broadcast over
    the draws and run uncompiled, does it once for all.
    """
    symbols = {name: pt.tensor(name, shape=x.shape[1:]) for name, x in draws.items()}
    single = [pt.as_tensor(matrix) for matrix in model.system(symbols).model]
    batched = vectorize_graph(single, {symbols[n]: pt.as_tensor(x) for n, x in draws.items()})
    arrays = pytensor.function([], batched, mode=Mode("py", None))()
    count = len(next(iter(draws.values())))
    stacks = [
        np.array(np.broadcast_to(array, (count, *array.shape[-one.ndim :])), order="C")
        for array, one in zip(arrays, single, strict=True)
    ]
    return [kalman.StateSpace(*matrices) for matrices in zip(*stacks, strict=True)]


def block_starts(y: np.ndarray) -> np.ndarray:
    """The first row of each block. They share the observed rows equally, so none is empty."""
    seen = np.flatnonzero(~np.isnan(y).all(axis=1))
    return seen[np.unique(np.arange(BLOCKS) * len(seen) // BLOCKS)]


def log_likelihood(
    model: LatentModel, posterior: xr.Dataset, cores: int | None = None
) -> xr.Dataset:
    """log p(block | all rows before it). Past `BUDGET`, only for every so many draws."""
    u, y = model.inputs, model.record.y
    size = (len(model.system(model.thin(posterior, 1)[0]).model.A) + y.shape[1]) ** 2
    chains, total = posterior.sizes["chain"], posterior.sizes["chain"] * posterior.sizes["draw"]
    step = int(np.ceil(total / max(BUDGET / (len(y) * size), _FEWEST_DRAWS)))
    kept = posterior.isel(draw=slice(None, None, step))
    count = chains * kept.sizes["draw"]
    flat = {name: kept[name].to_numpy().reshape(count, -1) for name in model.free}
    starts = block_starts(y)

    def blocks(batch: list[kalman.StateSpace]) -> list[np.ndarray]:
        return [np.add.reduceat(kalman.innovations(each, u, y)[1], starts) for each in batch]

    rows, held = [], max(_MATRIX_NUMBERS // (4 * size), 1)
    for first in range(0, count, held):
        some = systems(model, {name: x[first : first + held] for name, x in flat.items()})
        batches = [some[i : i + _BATCH] for i in range(0, len(some), _BATCH)]
        rows += in_parallel(blocks, batches, cores)
    return xr.Dataset(
        {"y": (("chain", "draw", "block"), np.vstack(rows).reshape(chains, -1, len(starts)))},
        {
            "chain": kept["chain"].to_numpy(),
            "draw": kept["draw"].to_numpy(),
            "block": np.arange(len(starts)),
            "block_start": ("block", model.record.time[starts]),
        },
        {"meaning": "log p(block | all earlier rows, parameters)", "thinning": step},
    )
