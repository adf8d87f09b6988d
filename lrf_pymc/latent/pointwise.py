"""The log-likelihood of stage 1, block by block, for every posterior draw."""

from functools import partial

import numpy as np
import xarray as xr

from lrf_pymc import kalman
from lrf_pymc.compiled.threads import in_parallel
from lrf_pymc.latent.deferred import deferred
from lrf_pymc.latent.form import Values
from lrf_pymc.latent.model import LatentModel

#: Enough for a standard error, and few enough that each is long beside the filter's memory.
BLOCKS = 40
#: Of draws x rows x (states + outputs)**2, which the filter's work follows.
BUDGET = 2e9
_FEWEST_DRAWS = 200


def block_starts(y: np.ndarray) -> np.ndarray:
    """The first row of each block. They share the observed rows equally, so none is empty."""
    seen = np.flatnonzero(~np.isnan(y).all(axis=1))
    return seen[np.unique(np.arange(BLOCKS) * len(seen) // BLOCKS)]


def _blocks(
    model: LatentModel, draws: list[Values], starts: np.ndarray, cores: int | None
) -> np.ndarray:
    u, y = model.inputs, model.record.y

    def one(values: Values) -> np.ndarray:
        return np.add.reduceat(kalman.innovations(model.system(values), u, y)[1], starts)

    return np.vstack(in_parallel(one, draws, cores))


def log_likelihood(
    model: LatentModel, posterior: xr.Dataset, cores: int | None = None
) -> xr.Dataset:
    """log p(block | all rows before it). Past `BUDGET`, only for every so many draws."""
    y = model.record.y
    size = (len(model.system(model.thin(posterior, 1)[0]).A) + y.shape[1]) ** 2
    chains, total = posterior.sizes["chain"], posterior.sizes["chain"] * posterior.sizes["draw"]
    step = int(np.ceil(total / max(BUDGET / (len(y) * size), _FEWEST_DRAWS)))
    kept, starts = posterior.isel(draw=slice(None, None, step)), block_starts(y)
    compute = partial(_blocks, model, model.thin(kept, total), starts, cores)
    values = deferred(compute, (chains, kept.sizes["draw"], len(starts)), np.float64)
    return xr.Dataset(
        {"y": xr.Variable(("chain", "draw", "block"), values)},
        {
            "chain": kept["chain"].to_numpy(),
            "draw": kept["draw"].to_numpy(),
            "block": np.arange(len(starts)),
            "block_start": ("block", model.record.time[starts]),
        },
        {"meaning": "log p(block | all earlier rows, parameters)", "thinning": step},
    )
