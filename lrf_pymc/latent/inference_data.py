"""The standard ArviZ groups of stage 1. docs/diagnostics.md describes them."""

from dataclasses import replace

import numpy as np
import xarray as xr

from lrf_pymc import kalman
from lrf_pymc.errors import LrfError
from lrf_pymc.latent import pointwise, states
from lrf_pymc.latent.form import Values
from lrf_pymc.latent.model import LatentFit, LatentModel

#: The predictive groups cover at most this many rows, from the first.
WINDOW = 16_384
#: The input is stored beside the posterior if it has at most this many numbers.
SMALL_INPUT = 200_000
_PRIOR_DRAWS = 1000
_PREDICTIVE_NUMBERS = 640_000
_PREDICTIVE_CHAINS, _PREDICTIVE_DRAWS = 4, 5
_SAMPLE = ("chain", "draw")


def complete(fit: LatentFit, rng: np.random.Generator, cores: int | None) -> dict[str, xr.Dataset]:
    model, posterior, stats = fit
    record = model.record
    opening = model if len(record) <= WINDOW else replace(model, record=record[:WINDOW])
    prior = _prior(model, posterior, rng)
    predicted = _posterior_predictive(opening, posterior, rng)
    count = predicted.sizes["chain"] * predicted.sizes["draw"]
    groups = {
        "posterior": posterior,
        "sample_stats": stats,
        "log_likelihood": pointwise.log_likelihood(model, posterior, cores),
        "log_prior": log_prior(model, posterior),
        "posterior_predictive": predicted,
        "prior": prior,
        "prior_predictive": _prior_predictive(opening, prior.isel(draw=slice(count)), rng),
        "observed_data": _signal(model, "y", "output", record.y),
    }
    if 0 < record.u.size <= SMALL_INPUT:
        groups["constant_data"] = _signal(model, "u", "input", record.u)
    return groups


def _signal(model: LatentModel, name: str, axis: str, values: np.ndarray) -> xr.Dataset:
    coords = {"time": model.record.time, axis: model.coords[axis]}
    return xr.Dataset({name: (("time", axis), values)}, coords)


def log_prior(model: LatentModel, posterior: xr.Dataset) -> xr.Dataset:
    densities = {n: model.priors[n].log_density(posterior[n].to_numpy()) for n in model.free}
    return posterior[model.free].copy(data=densities).drop_attrs()


def _prior(model: LatentModel, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    prior = xr.Dataset(coords={"chain": [0], "draw": np.arange(_PRIOR_DRAWS)})
    for name in model.free:
        like = posterior[name]
        shape = (1, _PRIOR_DRAWS, *like.shape[2:])
        prior[name] = like.dims, model.priors[name].distribution().rvs(shape, random_state=rng)
        prior.coords.update({dim: like[dim] for dim in like.dims[2:]})
    return prior


def _every(model: LatentModel, draws: xr.Dataset) -> list[Values]:
    return model.thin(draws, draws.sizes["chain"] * draws.sizes["draw"])


def _predictive(
    model: LatentModel, source: xr.Dataset, draws: list[dict[str, np.ndarray]]
) -> xr.Dataset:
    """Signals under the labels of the parameter draws that made them."""
    axes = {"y": "output", **states.AXES}
    coords = {dim: source[dim].to_numpy() for dim in _SAMPLE} | {"time": model.record.time}
    group = xr.Dataset(coords=coords)
    for name in draws[0]:
        values = np.array([draw[name] for draw in draws], dtype=np.float32)
        shape = (*(source.sizes[dim] for dim in _SAMPLE), *values.shape[1:])
        group[name] = (*_SAMPLE, "time", axes[name]), values.reshape(shape)
        group.coords[axes[name]] = model.coords[axes[name]]
    return group


def _prior_predictive(
    model: LatentModel, prior: xr.Dataset, rng: np.random.Generator
) -> xr.Dataset:
    def response(values: Values) -> np.ndarray:
        try:
            return kalman.simulate(model.system(values), model.inputs, rng)[1]
        except LrfError:
            # The far tail of a vague prior can overflow, which is no reason to lose the fit.
            return np.full(model.record.y.shape, np.nan)

    with np.errstate(all="ignore"):
        return _predictive(model, prior, [{"y": response(x)} for x in _every(model, prior)])


def _posterior_predictive(
    model: LatentModel, posterior: xr.Dataset, rng: np.random.Generator
) -> xr.Dataset:
    u, y = model.inputs, model.record.y
    columns = y.shape[1] + sum(len(model.coords[axis]) for axis in states.AXES.values())
    chains = min(posterior.sizes["chain"], _PREDICTIVE_CHAINS)
    each = int(np.clip(_PREDICTIVE_NUMBERS // (len(y) * columns * chains), 1, _PREDICTIVE_DRAWS))
    picks = np.unique(np.linspace(0, posterior.sizes["draw"] - 1, each).round().astype(int))
    source = posterior.isel(chain=slice(chains), draw=picks)
    parameters, draws = _every(model, source), []
    for values, trajectory in zip(parameters, states.draws(model, parameters, rng), strict=True):
        # The first state is an unknown like any other. From its vague prior, the replicate
        # would be a transient that dwarfs the record.
        system = model.system(values)
        first = kalman.sample_states(system, u, y, rng)[0, 0]
        system = system._replace(m0=first, P0=np.zeros_like(system.P0))
        draws.append({"y": kalman.simulate(system, u, rng)[1], **trajectory})
    return _predictive(model, source, draws)
