"""The standard ArviZ groups of stage 1."""

import numpy as np
import xarray as xr

from lrf_pymc.latent.model import LatentModel


def complete(
    model: LatentModel, posterior: xr.Dataset, stats: xr.Dataset, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    coords = {"time": model.record.time, "output": model.coords["output"]}
    observed = xr.Dataset({"y": (("time", "output"), model.record.y)}, coords)
    return {"posterior": posterior, "sample_stats": stats, "observed_data": observed}
