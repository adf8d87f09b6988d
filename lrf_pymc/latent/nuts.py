"""The PyMC model of stage 1, compiled once for each shape of problem and driven by nutpie.

Data and the numbers in the priors are shared variables, so a refit compiles nothing.
"""

import ctypes
import dataclasses
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor
import xarray as xr

from lrf_pymc import compat
from lrf_pymc.dynamics.layout import Layout
from lrf_pymc.latent.distribution import observe
from lrf_pymc.latent.guess import Values, sizes
from lrf_pymc.latent.model import DIMS, LatentModel, build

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


@lru_cache(maxsize=16)
def _compile(
    layout: Layout, kernel: str, degree: int, families: tuple[tuple[str, str], ...]
) -> Any:
    """The small numbers share one variable, as each adds about a second to nutpie's compile."""

    def data(name: str, *shape: int | None) -> Any:
        return pytensor.shared(np.ones([1 if n is None else n for n in shape]), name, shape=shape)

    count, states = sizes(layout), 2 * layout.n_masses
    numbers, used = data("numbers", 1 + 2 * states + 2 * sum(count.values())), 0

    def take(size: int) -> Any:
        nonlocal used
        used += size
        return numbers[used - 1] if size == 1 else numbers[used - size : used]

    with pm.Model() as model:
        values = {"dt": take(1), "initial_mean": take(states), "initial_variance": take(states)}
        for name, family in families:
            location, scale = take(count[name]), take(count[name])
            if family == "fixed":
                values[name] = location
            elif family == "lognormal":
                values[name] = pm.LogNormal(name, pm.math.log(location), scale)
            else:
                # Under a log transform a normal is truncated at zero, up to a constant factor.
                transform = pm.distributions.transforms.log if family == "positive" else None
                values[name] = pm.Normal(name, location, scale, default_transform=transform)
        u = data("u", None, len(layout.forced) * (degree + 1) + 1)
        observe("y", build(layout, kernel, degree, values).model, u, data("y_", None, count["R"]))
    return nutpie.compile_pymc_model(model, freeze_model=False)


class Target:
    """The log posterior of a model, over one flat vector of logs and offsets.

    `degree` may exceed the model's own, so that several holds share one compiled function.
    """

    def __init__(self, model: LatentModel, degree: int | None = None) -> None:
        self.model = model
        degree = model.degree if degree is None else degree
        families = tuple((name, prior.family) for name, prior in model.priors.items())
        compiled = _compile(model.layout, model.kernel, degree, families)
        u = model.inputs
        if missing := len(model.layout.forced) * (degree - model.degree):
            u = np.hstack([u[:, :-1], np.zeros((len(u), missing)), u[:, -1:]])
        numbers = [model.constants[name] for name in ("dt", "initial_mean", "initial_variance")]
        numbers += [x for prior in model.priors.values() for x in (prior.location, prior.scale)]
        self._compiled = compiled.with_data(numbers=np.hstack(numbers), u=u, y_=model.record.y)
        free = [model.priors[name] for name in model.free]
        self._logged = np.concatenate([np.full(len(p.location), p.logged) for p in free])
        #: A natural step in each coordinate.
        self.unit = np.where(self._logged, 1.0, np.concatenate([p.scale for p in free]))

    def flatten(self, values: Values) -> np.ndarray:
        x = np.concatenate([values[name] for name in self.model.free])
        x[self._logged] = np.log(x[self._logged])
        return x

    def unflatten(self, x: np.ndarray) -> Values:
        flat = np.array(x)
        flat[self._logged] = np.exp(flat[self._logged])
        ends = np.cumsum([len(self.model.priors[name].location) for name in self.model.free])
        return dict(zip(self.model.free, np.split(flat, ends[:-1]), strict=True))

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Value and gradient, through the very function that the sampler calls."""
        arrays = np.array(x, dtype=float), np.zeros(len(x)), np.zeros(1)
        pointers = [a.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for a in arrays]
        function = self._compiled.compiled_logp_func.ctypes
        failed = function(len(x), *pointers, self._compiled.user_data.ctypes.data)
        return (-np.inf, np.zeros(len(x))) if failed else (float(arrays[2][0]), arrays[1])

    def sample(
        self, start: Callable[[int], np.ndarray], advance: Advance, **settings: Any
    ) -> tuple[xr.Dataset, xr.Dataset]:
        """The posterior and the sampler's statistics. `start` makes a point from a seed."""

        def report(chains: Any) -> None:
            advance(sum(c.finished_draws for c in chains), sum(c.total_draws for c in chains))

        compiled = dataclasses.replace(self._compiled, initial_point_func=start)
        sampler = nutpie.sample(
            compiled,
            save_warmup=False,
            progress_bar=False,
            blocking=False,
            **compat.nutpie_options(report),
            **settings,
        )
        try:
            trace = sampler.wait()
        except BaseException:
            # Left to itself, nutpie answers Ctrl-C with half a trace.
            sampler.cancel()
            raise
        draws, stats = (compat.dataset(trace[name]) for name in ("posterior", "sample_stats"))
        posterior = xr.Dataset(coords={name: draws[name].to_numpy() for name in ("chain", "draw")})
        for name in self.model.free:
            values = draws[name].to_numpy()
            posterior[name] = (("chain", "draw", DIMS[name])[: values.ndim], values)
            if values.ndim == 3:
                posterior.coords[DIMS[name]] = self.model.coords[DIMS[name]]
        return posterior, stats[list(_STATS)].rename(_STATS).drop_attrs()
