"""NUTS, by Hoffman and Gelman (2014), as nutpie runs it for stages 1 and 3."""

from collections.abc import Callable, Sequence

import numpy as np
import nutpie
import xarray as xr
from nutpie.sample import CompiledModel

from lrf_pymc import compat

#: The name of the flat vector in nutpie's trace.
POINT = "point"
#: Called with the draws done and the draws in all.
Advance = Callable[[int, int], None]
_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


def run(
    model: CompiledModel, advance: Advance, **settings: object
) -> tuple[np.ndarray, xr.Dataset]:
    """The points (chain, draw, coordinate), and the sampler's statistics under PyMC's names.

    The `settings` are nutpie's, but for `low_rank`: without it the mass matrix is diagonal.
    """

    def report(chains: list) -> None:
        advance(sum(c.finished_draws for c in chains), sum(c.total_draws for c in chains))

    quiet = {"save_warmup": False, "progress_bar": False, "blocking": False}
    options = compat.nutpie_options(report, bool(settings.pop("low_rank", True)))
    sampler = nutpie.sample(model, **quiet, **options, **settings)
    try:
        trace = sampler.wait()
    except BaseException:
        # Left to itself, nutpie answers Ctrl-C with half a trace.
        sampler.cancel()
        raise
    draws, stats = (compat.dataset(trace[name]) for name in ("posterior", "sample_stats"))
    return draws[POINT].to_numpy(), stats[list(_STATS)].rename(_STATS).drop_attrs()


def joined(runs: Sequence[xr.Dataset]) -> xr.Dataset:
    """Each chain's draws, from one run after another."""
    whole = xr.concat(runs, "draw")
    return whole.assign_coords(draw=np.arange(whole.sizes["draw"]))
