"""The PyMC model of stage 1, as one function of a flat vector.

Data and the numbers in the priors are inputs of the graph, so a refit compiles nothing.
"""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc import pytensorf
from pytensor.compile import Function
from pytensor.graph import clone_replace, rewrite_graph
from pytensor.tensor import TensorVariable

from lrf_pymc.dynamics import Layout
from lrf_pymc.dynamics.bounded import from_line
from lrf_pymc.dynamics.families import FAMILIES
from lrf_pymc.kalman.op import kalman_loglik
from lrf_pymc.latent.form import sizes
from lrf_pymc.latent.model import bind, linear_model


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


def build(
    layout: Layout, kernel: str, degree: int, priors: tuple[tuple[str, ...], ...]
) -> Function:
    """What a `density.Graph` takes. Each of `priors` is a parameter's name, its prior's family,
    and the names of that one's numbers."""

    def data(name: str, *shape: int | None) -> TensorVariable:
        return pytensor.shared(np.ones([1 if n is None else n for n in shape]), name, shape=shape)

    count, states = sizes(layout), 2 * layout.n_masses
    of_priors = sum(count[name] * len(keys) for name, _, *keys in priors)
    numbers, used = data("numbers", 2 + 2 * states + of_priors), 0

    def take(size: int) -> TensorVariable:
        nonlocal used
        used += size
        return numbers[used - 1] if size == 1 else numbers[used - size : used]

    # Otherwise it would be a part of any model that the caller has open.
    with pm.Model(model=None) as model:
        dt, averaged = take(1), take(1)
        first = [[take(1) for _ in range(states)] for _ in ("mean", "variance")]
        values = {
            name: _variable(name, family, {key: take(count[name]) for key in keys})
            for name, family, *keys in priors
        }
        values["R"] = values["R"] / averaged
        u = data("u", None, len(layout.forced) * (degree + 1) + 1)
        y = data("y_", None, count["R"])
        system = linear_model(layout, kernel, degree).at(bind(layout, values), dt, *first)
        pm.Potential("y", kalman_loglik(*system, u, y))
        return _flattened(model, [count[rv.name] for rv in model.free_RVs], [numbers, u, y])


def _flattened(model: pm.Model, lengths: list[int], shared: list[TensorVariable]) -> Function:
    """The model's log density over one vector, with its shared variables as inputs."""
    variables = [model.rvs_to_values[rv] for rv in model.free_RVs]
    value = rewrite_graph(model.logp(), include=["canonicalize", "stabilize"])
    parts = [value, *pt.grad(value, variables)]
    # Numba compiles scalars seconds faster than vectors of one entry.
    packed = pt.concatenate([x.ravel() for x in parts]) if max(lengths) > 1 else pt.stack(parts)
    x, inputs = pt.vector("x", shape=(sum(lengths),)), [each.type() for each in shared]
    replacements = dict(zip(shared, inputs, strict=True))
    for variable, end, length in zip(variables, np.cumsum(lengths).tolist(), lengths, strict=True):
        replacements[variable] = x[end - length : end] if variable.ndim else x[end - 1]
    packed = clone_replace(packed, replacements)
    return pytensorf.compile([x, *inputs], [packed], mode="NUMBA", on_unused_input="ignore")
