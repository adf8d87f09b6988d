"""The log-likelihood of stage 1, block by block, for every posterior draw."""

import numpy as np
import xarray as xr

from lrf_pymc import kalman
from lrf_pymc.compiled.threads import in_parallel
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


def log_likelihood(
    model: LatentModel, posterior: xr.Dataset, cores: int | None = None
) -> xr.Dataset:
    """log p(block | all rows before it). Past `BUDGET`, only for every so many draws."""
    u, y = model.inputs, model.record.y
    size = (len(model.system(model.thin(posterior, 1)[0]).A) + y.shape[1]) ** 2
    chains, total = posterior.sizes["chain"], posterior.sizes["chain"] * posterior.sizes["draw"]
    step = int(np.ceil(total / max(BUDGET / (len(y) * size), _FEWEST_DRAWS)))
    kept = posterior.isel(draw=slice(None, None, step))
    starts = block_starts(y)

    def blocks(values: Values) -> np.ndarray:
        return np.add.reduceat(kalman.innovations(model.system(values), u, y)[1], starts)

    rows = in_parallel(blocks, model.thin(kept, total), cores)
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
