"""What differs between PyMC 5 (PyTensor 2, ArviZ 0) and PyMC 6 (PyTensor 3, ArviZ 1)."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from pytensor.graph.op import Op

#: An `arviz.InferenceData` before ArviZ 1, and then an `xarray.DataTree`.
InferenceData: TypeAlias = Any


class PullbackOp(Op):
    """An Op whose gradient is its `pullback` method, which PyTensor 2 calls `L_op`."""

    if not hasattr(Op, "pullback"):

        def L_op(self, inputs: list, outputs: list, cotangents: list) -> list:
            return self.pullback(inputs, outputs, cotangents)


def dataset(group: xr.Dataset | xr.DataTree) -> xr.Dataset:
    """A group of ArviZ data as a plain dataset."""
    return group.to_dataset() if isinstance(group, xr.DataTree) else group


def groups(idata: InferenceData) -> dict[str, xr.Dataset]:
    names = idata.children if isinstance(idata, xr.DataTree) else idata.groups()
    return {name: dataset(idata[name]) for name in names}


def inference_data(datasets: Mapping[str, xr.Dataset]) -> InferenceData:
    import arviz as az

    if not az.__version__.startswith("0."):
        return xr.DataTree.from_dict(dict(datasets))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*is not defined in the InferenceData scheme")
        return az.InferenceData(**datasets)


def psis(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Pareto-smoothed weights that sum to one, and the Pareto k of the raw ones.

    Vehtari, Simpson, Gelman, Yao and Gabry (2024), "Pareto smoothed importance sampling".
    """
    import arviz as az

    with np.errstate(all="ignore"):
        if len(log_weights) < 30:
            smoothed, k = log_weights, np.inf  # Too few for a tail, which ArviZ 1 refuses.
        elif az.__version__.startswith("0."):
            smoothed, k = az.psislw(np.array(log_weights))
        else:
            from arviz_stats.base import array_stats

            # This one takes log-likelihoods, whose negatives are the weights of leaving one out.
            smoothed, k = array_stats.psislw(-np.array(log_weights))
    weights = np.exp(smoothed - smoothed.max())
    return weights / weights.sum(), float(k)


def bfmi(energy: np.ndarray) -> np.ndarray:
    """Each chain's Bayesian fraction of missing information, from (chain, draw) energies."""
    from arviz_stats.base import array_stats

    return np.asarray(array_stats.bfmi(energy))


def power_scale_sense(
    draws: np.ndarray, lower: np.ndarray, upper: np.ndarray, step: float
) -> float:
    """ArviZ's sensitivity of flat draws, from their weights at powers `1 / step` and `step`."""
    from arviz_stats.base import array_stats

    arrays = draws[None], lower[None], upper[None]
    return float(array_stats.power_scale_sense(*arrays, 1 / step, step))


def nutpie_options(progress: Callable[[list], None], low_rank: bool = True) -> dict[str, object]:
    """A low-rank or a diagonal mass matrix, and progress reports where nutpie can make them."""
    import nutpie

    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        return {"adaptation": "low_rank" if low_rank else "diag", "progress_callback": progress}
    return {"low_rank_modified_mass_matrix": low_rank}
