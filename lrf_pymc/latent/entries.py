"""ArviZ groups with an entry for every draw and every reading.

`az.loo_pit` pairs the log-likelihood, the replicates and the data entry by entry. The first two
take a pass of a filter for each draw, so they are computed when they are first read.
"""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from lrf_pymc.latent.deferred import deferred
from lrf_pymc.records import Record

#: Beyond so many readings, each entry stands for a block of them, and shows the first.
MOST = 16_384


class Entries:
    """The readings `y` of some `records`, end to end and without the missing ones. Each output's
    are so many rows `late`."""

    def __init__(
        self, records: Sequence[Record], y: Sequence[np.ndarray], late: Sequence[int]
    ) -> None:
        self.y, self._seen = y, [np.isfinite(each) for each in y]
        count = sum(int(seen.sum()) for seen in self._seen)
        self._firsts = np.unique(np.arange(MOST) * count // MOST)
        labels = [
            np.broadcast_arrays(r.time[:, None] + np.multiply(late, r.dt), r.output_names, number)
            for number, r in enumerate(records, 1)
        ]
        time, output, record = map(self.firsts, zip(*labels, strict=True))
        if len(records) == len(late) == 1:
            self.observed = xr.DataArray(self.firsts(y), {"time": time}, "time")
        else:
            named = {"time": time, "output": output, "record": record}
            coords = {"reading": np.arange(len(time))} | {
                k: ("reading", x) for k, x in named.items()
            }
            self.observed = xr.DataArray(self.firsts(y), coords, "reading")

    def _flat(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate([x[..., at] for x, at in zip(arrays, self._seen, strict=True)], -1)

    def firsts(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """From (..., rows, outputs) for each record to (..., entries)."""
        return self._flat(arrays)[..., self._firsts]

    def sums(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """The same, with each block's sum."""
        return np.add.reduceat(self._flat(arrays), self._firsts, axis=-1)

    def group(self, values: object, chains: int, draws: np.ndarray) -> xr.Dataset:
        coords = {"chain": np.arange(chains), "draw": draws, **self.observed.coords}
        return xr.Dataset(
            {"y": xr.Variable(("chain", "draw", *self.observed.dims), values)}, coords
        )

    def groups(
        self,
        posterior: xr.Dataset,
        log_likelihood: Callable[[], np.ndarray],
        replicates: Callable[[], np.ndarray],
    ) -> dict[str, xr.Dataset]:
        """Each function gives (all the draws, entries) in single precision."""
        shape = posterior.sizes["chain"], posterior.sizes["draw"], len(self.observed)
        found = {"observed_data": self.observed.to_dataset(name="y")}
        for name, compute in (
            ("log_likelihood", log_likelihood),
            ("posterior_predictive", replicates),
        ):
            lazy = deferred(compute, shape, np.float32)
            found[name] = self.group(lazy, shape[0], posterior["draw"].to_numpy())
        return found
