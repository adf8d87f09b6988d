"""The PyMC model of stage 1, compiled once for each shape of problem and driven by nutpie.

Data and the numbers in the priors are inputs of the graph, so a refit compiles nothing.
The sampler is NUTS, by Hoffman and Gelman (2014).
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import clone_replace, rewrite_graph
from pytensor.tensor import TensorVariable

from lrf_pymc import compat
from lrf_pymc.dynamics import Layout
from lrf_pymc.latent.density import POINT, Density, Graph
from lrf_pymc.latent.draws import Outputs
from lrf_pymc.latent.form import KINDS, Values, sizes
from lrf_pymc.latent.model import LatentModel, bind, linear_model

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
) -> Graph:
    def data(name: str, *shape: int | None) -> TensorVariable:
        return pytensor.shared(np.ones([1 if n is None else n for n in shape]), name, shape=shape)

    count, states = sizes(layout), 2 * layout.n_masses
    numbers, used = data("numbers", 1 + 2 * states + 2 * sum(count.values())), 0

    def take(size: int) -> TensorVariable:
        nonlocal used
        used += size
        return numbers[used - 1] if size == 1 else numbers[used - size : used]

    with pm.Model() as model:
        dt, values = take(1), {}
        first = [[take(1) for _ in range(states)] for _ in ("mean", "variance")]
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
        y = data("y_", None, count["R"])
        system = linear_model(layout, kernel, degree).at(bind(layout, values), dt, *first)
        Outputs("y", *system, u, observed=y)
        return _flattened(model, [count[rv.name] for rv in model.free_RVs], [numbers, u, y])


def _flattened(model: pm.Model, lengths: list[int], shared: list[TensorVariable]) -> Graph:
    """The model's log density over one vector, with its shared variables as inputs."""
    variables = [model.rvs_to_values[rv] for rv in model.free_RVs]
    value = rewrite_graph(model.logp(), include=["canonicalize", "stabilize"])
    gradient = pt.concatenate([part.ravel() for part in pt.grad(value, variables)])
    x, inputs = pt.vector("x", shape=(sum(lengths),)), [each.type() for each in shared]
    replacements = dict(zip(shared, inputs, strict=True))
    for variable, end, length in zip(variables, np.cumsum(lengths).tolist(), lengths, strict=True):
        replacements[variable] = x[end - length : end] if variable.ndim else x[end - 1]
    return Graph([x, *inputs], *clone_replace([value, gradient], replacements))


class Target:
    """The log posterior of a model, over one flat vector of logs and offsets.

    `degree` may exceed the model's own, so that several holds share one compiled function.
    """

    def __init__(self, model: LatentModel, degree: int | None = None) -> None:
        self.model = model
        degree = model.degree if degree is None else degree
        families = tuple((name, prior.family) for name, prior in model.priors.items())
        graph = _compile(model.layout, model.kernel, degree, families)
        u = model.inputs
        if missing := len(model.layout.forced) * (degree - model.degree):
            u = np.hstack([u[:, :-1], np.zeros((len(u), missing)), u[:, -1:]])
        numbers = [np.array(model.record.dt), *model.first_state]
        numbers += [x for prior in model.priors.values() for x in (prior.location, prior.scale)]
        self._density = Density(graph, np.hstack(numbers), u, model.record.y)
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
        flat[..., self._logged] = np.exp(flat[..., self._logged])
        ends = np.cumsum([len(self.model.priors[name].location) for name in self.model.free])
        return dict(zip(self.model.free, np.split(flat, ends[:-1], axis=-1), strict=True))

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Value and gradient."""
        return self._density(x)

    def sample(
        self, start: Callable[[int], np.ndarray], advance: Advance, **settings: object
    ) -> tuple[xr.Dataset, xr.Dataset]:
        """The posterior and the sampler's statistics. `start` makes a point from a seed."""

        def report(chains: list) -> None:
            advance(sum(c.finished_draws for c in chains), sum(c.total_draws for c in chains))

        sampler = nutpie.sample(
            self._density.for_nutpie(start),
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
        for name, columns in self.unflatten(draws[POINT].to_numpy()).items():
            values = np.array(columns[..., 0] if columns.shape[-1] == 1 else columns)
            axis = KINDS[name].axis
            posterior[name] = (("chain", "draw", axis)[: values.ndim], values)
            if values.ndim == 3:
                posterior.coords[axis] = self.model.coords[axis]
        return posterior, stats[list(_STATS)].rename(_STATS).drop_attrs()
