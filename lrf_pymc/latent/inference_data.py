"""The standard ArviZ groups of stage 1. docs/diagnostics.md describes them."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from lrf_pymc import kalman
from lrf_pymc.errors import LrfError
from lrf_pymc.latent import pointwise, states
from lrf_pymc.latent.entries import Entries
from lrf_pymc.latent.form import KINDS, Values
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
    prior = _prior(model, _PRIOR_DRAWS, rng)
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
    # ArviZ's predictive plots look for each dimension of the replicates in the data.
    groups["observed_data"].coords.update({axis: predicted[axis] for axis in states.AXES.values()})
    if 0 < record.u.size <= SMALL_INPUT:
        groups["constant_data"] = _signal(model, "u", "input", record.u)
    return groups


def by_reading(fit: LatentFit, seed: int) -> dict[str, xr.Dataset]:
    """The groups that `az.loo_pit` pairs. The filter scores a row as a whole, so each row is shown
    by one of its outputs, in turn."""
    model, y = fit.model, fit.model.record.y
    turns = (np.arange(len(y))[:, None] - np.arange(y.shape[1])) % y.shape[1]
    shown = np.argmin(np.where(np.isnan(y), y.shape[1], turns), axis=1)[:, None]
    y = np.where(shown == np.arange(y.shape[1]), y, np.nan)
    entries, draws = Entries([model.record], [y], [0] * y.shape[1]), _every(model, fit.posterior)
    return entries.groups(
        fit.posterior,
        partial(_row_densities, model, entries, draws),
        partial(_replicates, model, entries, draws, seed),
    )


def _row_densities(model: LatentModel, entries: Entries, draws: list[Values]) -> np.ndarray:
    u, y = model.inputs, model.record.y
    rows = (kalman.innovations(model.system(values), u, y)[1][:, None] for values in draws)
    return np.array([entries.sums([np.broadcast_to(x, y.shape)]).astype(np.float32) for x in rows])


def _replicates(model: LatentModel, entries: Entries, draws: list[Values], seed: int) -> np.ndarray:
    rng, u, y = np.random.default_rng([seed, 8]), model.inputs, model.record.y
    systems = (states.started(model.system(values), u, y, rng) for values in draws)
    drawn = (kalman.simulate(system, u, rng)[1] for system in systems)
    return np.array([entries.firsts([x]).astype(np.float32) for x in drawn])


def _signal(model: LatentModel, name: str, axis: str, values: np.ndarray) -> xr.Dataset:
    coords = {"time": model.record.time, axis: model.coords[axis]}
    return xr.Dataset({name: (("time", axis), values)}, coords)


def log_prior(model: LatentModel, posterior: xr.Dataset) -> xr.Dataset:
    densities = {n: model.priors[n].log_density(posterior[n].to_numpy()) for n in model.free}
    return posterior[model.free].copy(data=densities).drop_attrs()


def before_fit(model: LatentModel, draws: int, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    prior = _prior(model, draws, rng)
    predicted = _prior_predictive(model, prior, rng)
    observed = _signal(model, "y", "output", model.record.y)
    return {"prior": prior, "prior_predictive": predicted, "observed_data": observed}


def _prior(model: LatentModel, draws: int, rng: np.random.Generator) -> xr.Dataset:
    prior = xr.Dataset(coords={"chain": [0], "draw": np.arange(draws)})
    for name in model.free:
        axis = KINDS[name].axis
        labels = {axis: model.coords[axis]} if len(model.coords[axis]) > 1 else {}
        shape = (1, draws, *map(len, labels.values()))
        prior[name] = (*_SAMPLE, *labels), model.priors[name].draw(rng, shape)
        prior.coords.update(labels)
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
        system = states.started(model.system(values), u, y, rng)
        draws.append({"y": kalman.simulate(system, u, rng)[1], **trajectory})
    return _predictive(model, source, draws)
