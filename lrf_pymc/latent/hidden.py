"""The hidden states of a `LatentForce`, as named variables of whichever model observes it.

They are not Deterministics, which `pm.sample` would store for every draw. PyMC has no other kind of
derived variable, and no hook for one: its graph would draw them as potentials, and the copies that
`pm.do`, `pm.observe` and `Model.copy` make would drop them or leave them stale. So two of its
functions are wrapped here, and do nothing new for any other variable. Every copy calls
`Model.add_named_variable`.
"""

import functools

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc import model_graph
from pytensor.graph import ancestors
from pytensor.tensor import TensorVariable

from lrf_pymc import compat
from lrf_pymc.compat import InferenceData
from lrf_pymc.errors import LrfError
from lrf_pymc.latent.draws import Outputs, States
from lrf_pymc.latent.states import AXES

#: Numbers that one set of trajectory draws may hold: 200 MB.
STATE_BUDGET = 25_000_000
_add_named_variable = pm.Model.add_named_variable
_get_node_type = model_graph.get_node_type


def _is_latent_force(model: pm.Model, variable: TensorVariable) -> bool:
    own = variable.owner is not None and isinstance(variable.owner.op, Outputs)
    return own and variable in model.rvs_to_values and variable not in model.free_RVs


def _is_copied_state(model: pm.Model, variable: TensorVariable) -> bool:
    """Later releases of PyMC copy the states too, but of readings that may since have changed."""
    roles = *model.rvs_to_values, *model.deterministics, *model.potentials
    if variable in roles and variable not in model.named_vars.values():
        return False
    return any(x.owner and isinstance(x.owner.op, States) for x in ancestors([variable]))


@functools.wraps(_add_named_variable)
def _add_with_states(self: pm.Model, var: TensorVariable, dims: tuple | None = None) -> None:
    if _is_copied_state(self, var):
        # The copy has just renamed any Deterministic that is no more than this state.
        var.name = next((name for name, x in self.named_vars.items() if x is var), var.name)
        return
    _add_named_variable(self, var, dims)
    if not _is_latent_force(self, var):
        return
    *system, u, _, readout = var.owner.op.dist_params(var.owner)
    x = States().of(*system, u, self.rvs_to_values[var])
    joint, first = pt.concatenate([x, pt.broadcast_to(u, (*x.shape[:-1], u.shape[-1]))], axis=-1), 0
    for quantity, count, axis in var.owner.op.spec.hidden:
        value = joint @ readout[..., first : first + count, :].mT
        value, first = value if axis else value[..., 0], first + count
        value.name, value.tag.hidden_state = f"{var.name}_{quantity}", True
        _add_named_variable(self, value, dims and (*dims[:-1], *[axis] * bool(axis)))


@functools.wraps(_get_node_type)
def _node_type(var_name: str, model: pm.Model) -> model_graph.NodeType:
    hidden = hasattr(model[var_name].tag, "hidden_state")
    return model_graph.NodeType.DETERMINISTIC if hidden else _get_node_type(var_name, model)


pm.Model.add_named_variable, model_graph.get_node_type = _add_with_states, _node_type


def sample_states(
    idata: InferenceData,
    name: str = "y",
    *,
    draws: int = 200,
    model: pm.Model | None = None,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Joint smoothed trajectories of a `LatentForce`, by `pm.sample_posterior_predictive`.

    Parameters
    ----------
    idata, name, model
        The posterior, the variable's name, and its model if that is not the current one. The name
        needs the prefix of a named model only if several variables share it.
    draws
        The most to make. It is cut to fit 200 MB, but each chain gives at least one.
    random_seed, progressbar
        As in PyMC.
    """
    model = pm.modelcontext(model)
    known = [x.name for x in model.observed_RVs if _is_latent_force(model, x)]
    exact = [each for each in known if each == model.name_for(name)]
    if len(found := exact or [each for each in known if each.endswith(f"::{name}")]) != 1:
        cure = f"pass one of {', '.join(known)}" if known else "it has none"
        raise LrfError(f"The model has no one LatentForce named {name!r}: {cure}.")
    names = [f"{found[0]}_{quantity}" for quantity in AXES]
    size = sum(
        int(np.prod([len(model.coords[dim]) for dim in model.named_vars_to_dims[each]]))
        for each in names
    )
    posterior = compat.dataset(idata.posterior)
    count = min(draws, STATE_BUDGET // size) // posterior.sizes["chain"]
    kept = np.linspace(0, posterior.sizes["draw"] - 1, max(count, 1)).round().astype(int)
    # What an intervention has made a constant is no longer a draw.
    drawn = [x.name for x in model.unobserved_RVs if x.name in posterior]
    predicted = pm.sample_posterior_predictive(
        (posterior[drawn] if drawn else posterior).isel(draw=np.unique(kept)),
        model=model,
        var_names=names,
        random_seed=random_seed,
        progressbar=progressbar,
    )
    states = compat.dataset(predicted.posterior_predictive)
    return states.rename(dict(zip(names, AXES, strict=True)))
