"""The PyMC model of stage 1, compiled once for each shape of problem and driven by nutpie.

Data and the numbers in the priors are inputs of the graph, so a refit compiles nothing.
"""

from functools import lru_cache

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import clone_replace, rewrite_graph
from pytensor.tensor import TensorVariable

from lrf_pymc.dynamics import Layout, Prior
from lrf_pymc.dynamics.bounded import Bounded, from_line
from lrf_pymc.dynamics.families import FAMILIES
from lrf_pymc.kalman.op import kalman_loglik
from lrf_pymc.latent import chains
from lrf_pymc.latent.chains import Advance
from lrf_pymc.latent.density import Density, Frame, Graph
from lrf_pymc.latent.form import KINDS, Values, sizes
from lrf_pymc.latent.model import LatentModel, bind, linear_model


def _layout_of(prior: Prior) -> tuple[str, ...]:
    """A prior's family, then the names of the numbers that the graph takes of it."""
    if not isinstance(prior, Bounded):
        return prior.family, "location", "scale"
    ends = (f"{end} bound" for end in ("lower", "upper") if getattr(prior, end) is not None)
    return prior.family, *prior.numbers, *ends


def _numbers_of(prior: Prior) -> list[np.ndarray]:
    if not isinstance(prior, Bounded):
        return [prior.location, prior.scale]
    return [*prior.numbers.values(), *(x for x in (prior.lower, prior.upper) if x is not None)]


def _variable(name: str, family: str, numbers: dict[str, TensorVariable]) -> TensorVariable:
    """Its value in the model is the coordinate that `Prior.from_line` takes. Bounds cut a density
    by a constant factor, which is left out."""
    if family in FAMILIES:
        lower, upper = (numbers.pop(f"{end} bound", None) for end in ("lower", "upper"))
        shape = next(iter(numbers.values())).shape
        value, slope = from_line(pm.Flat(name, shape=shape), lower, upper, pt)
        pm.Potential(f"{name}_prior", pm.logp(getattr(pm, family).dist(**numbers), value) + slope)
        return value
    location, scale = numbers.values()
    if family == "fixed":
        return location
    if family == "lognormal":
        return pm.LogNormal(name, pm.math.log(location), scale)
    transform = pm.distributions.transforms.log if family == "positive" else None
    return pm.Normal(name, location, scale, default_transform=transform)


@lru_cache(maxsize=16)
def _compile(
    layout: Layout, kernel: str, degree: int, priors: tuple[tuple[str, ...], ...]
) -> Graph:
    """Each of `priors` is a parameter's name, and then `_layout_of` its prior."""

    def data(name: str, *shape: int | None) -> TensorVariable:
        return pytensor.shared(np.ones([1 if n is None else n for n in shape]), name, shape=shape)

    count, states = sizes(layout), 2 * layout.n_masses
    of_priors = sum(count[name] * len(keys) for name, _, *keys in priors)
    numbers, used = data("numbers", 1 + 2 * states + of_priors), 0

    def take(size: int) -> TensorVariable:
        nonlocal used
        used += size
        return numbers[used - 1] if size == 1 else numbers[used - size : used]

    # Otherwise it would be a part of any model that the caller has open.
    with pm.Model(model=None) as model:
        dt = take(1)
        first = [[take(1) for _ in range(states)] for _ in ("mean", "variance")]
        values = {
            name: _variable(name, family, {key: take(count[name]) for key in keys})
            for name, family, *keys in priors
        }
        u = data("u", None, len(layout.forced) * (degree + 1) + 1)
        y = data("y_", None, count["R"])
        system = linear_model(layout, kernel, degree).at(bind(layout, values), dt, *first)
        pm.Potential("y", kalman_loglik(*system, u, y))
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
        priors = tuple((name, *_layout_of(prior)) for name, prior in model.priors.items())
        graph = _compile(model.layout, model.kernel, degree, priors)
        u = model.inputs
        if missing := len(model.layout.forced) * (degree - model.degree):
            u = np.hstack([u[:, :-1], np.zeros((len(u), missing)), u[:, -1:]])
        numbers = [np.array(model.record.dt), *model.first_state]
        numbers += [x for prior in model.priors.values() for x in _numbers_of(prior)]
        self._density = Density(graph, np.hstack(numbers), u, model.record.y)
        self._free = {name: model.priors[name] for name in model.free}
        #: A natural step in each coordinate.
        self.unit = np.concatenate([np.where(p.logged, 1.0, p.scale) for p in self._free.values()])

    def flatten(self, values: Values) -> np.ndarray:
        return np.concatenate([p.to_line(p.inside(values[n])) for n, p in self._free.items()])

    def unflatten(self, x: np.ndarray) -> Values:
        ends = np.cumsum([len(prior.location) for prior in self._free.values()])
        parts = zip(self._free.items(), np.split(np.array(x), ends[:-1], axis=-1), strict=True)
        return {name: prior.from_line(part)[0] for (name, prior), part in parts}

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Value and gradient."""
        return self._density(x)

    def frame(self, mode: np.ndarray) -> Frame:
        """In which the posterior about its `mode` is roughly a unit normal."""
        steps = np.diag(1e-5 * self.unit)
        curvature = np.array([self(mode - h)[1] - self(mode + h)[1] for h in steps])
        curvature *= self.unit / 2e-5
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        return Frame(mode, (vectors / np.sqrt(np.maximum(values, 4.0))).T * self.unit)

    def normal(self, frame: Frame) -> bool:
        """Whether it falls as a unit normal does, two sds along each axis of the frame."""
        peak, ends = self(frame.origin)[0], frame.origin + 2 * np.vstack([frame.axes, -frame.axes])
        return all(1.25 < peak - self(x)[0] < 3.2 for x in ends)

    def sample(
        self, frame: Frame, advance: Advance, **settings: object
    ) -> tuple[xr.Dataset, xr.Dataset]:
        """The posterior and the sampler's statistics."""

        def start(seed: int) -> np.ndarray:
            """Twice as wide as the posterior, so that R-hat has something to test."""
            return 2 * np.random.default_rng(seed).standard_normal(len(frame.origin))

        whitened = self._density.within(frame).for_nutpie(start)
        points, stats = chains.run(whitened, advance, **settings)
        posterior = xr.Dataset(coords={name: stats[name].to_numpy() for name in ("chain", "draw")})
        for name, columns in self.unflatten(points).items():
            values = np.array(columns[..., 0] if columns.shape[-1] == 1 else columns)
            axis = KINDS[name].axis
            posterior[name] = (("chain", "draw", axis)[: values.ndim], values)
            if values.ndim == 3:
                posterior.coords[axis] = self.model.coords[axis]
        return posterior, stats
