"""The standard ArviZ groups of a refined law. docs/diagnostics.md describes them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from lrf_pymc.dynamics import Parameter
from lrf_pymc.dynamics.instruments.delay import lags
from lrf_pymc.latent.entries import Entries
from lrf_pymc.laws.law import Law, as_dataset
from lrf_pymc.refinement.posterior import Posterior
from lrf_pymc.refinement.problem import floors
from lrf_pymc.symbolic import extended

_PRIOR_DRAWS, _PRIOR_TRIES = 1000, 128
#: A prior draw has blown up if it reads this many times the record's range.
_RUNAWAY = 1e3


def complete(posterior: Posterior, law: Law, seed: int) -> dict[str, xr.Dataset]:
    """The groups that `Law.groups` lacks."""
    entries, least = _entries(posterior), floors(posterior.problem, posterior.form)
    columns, priors = law.columns, {key: posterior.priors[key] for key in posterior.free}

    def table(draws: dict[Parameter, np.ndarray], rows: int) -> np.ndarray:
        fixed = {key: np.full(rows, prior.location) for key, prior in posterior.priors.items()}
        return np.column_stack([draws.get(key, fixed[key]) for key in posterior.keys])

    kinds, count = {key.kind for key in priors}, len(law.draws)
    densities = {key: np.zeros(count) for key in columns if key.kind in kinds}
    for key in densities.keys() & priors.keys():
        densities[key] = priors[key].log_density(columns[key] - least.get(key, 0.0))
    values, rng = table(columns, count), np.random.default_rng([seed, 5])
    groups = entries.groups(
        log_prior := as_dataset(densities, law.chains),
        partial(_log_likelihood, posterior, entries, values),
        partial(_replicates, posterior, entries, values, [seed, 6]),
    )
    drawn = {key: least.get(key, 0.0) + p.draw(rng, (_PRIOR_DRAWS,)) for key, p in priors.items()}
    prior = table(drawn, _PRIOR_DRAWS)
    groups["prior"] = as_dataset({key: prior[:, posterior.keys.index(key)] for key in columns}, 1)
    tried = _replicates(posterior, entries, prior[:_PRIOR_TRIES], [seed, 7])
    sound = np.abs(tried).max(axis=1) < _RUNAWAY * float(np.abs(entries.observed).max())
    if sound.any():
        groups["prior_predictive"] = entries.group(tried[None, sound], 1, np.flatnonzero(sound))
    return groups | {"log_prior": log_prior}


def _entries(posterior: Posterior) -> Entries:
    """A sample that a flaw hid is among them, so that fits which hid different ones compare."""
    form, data = posterior.form, posterior.problem.data
    plain = tuple(seen._replace(error=None) for seen in data.survey.sightings)
    whole = replace(data, survey=replace(data.survey, sightings=plain))
    y = [whole.aligned(form, index) for index in range(len(data.records))]
    return Entries(data.records, y, lags(form.parts, len(form.layout.sensors)))


def _batches(posterior: Posterior, values: np.ndarray) -> Iterator[tuple[np.ndarray, list[tuple]]]:
    """Some rows of `values`, and the filter's arguments for them in each record."""
    for rows in posterior.batches(values):
        yield rows, [(tape, signals, values[rows][:, at]) for tape, signals, at in posterior.runs]


@np.errstate(all="ignore")
def _log_likelihood(posterior: Posterior, entries: Entries, values: np.ndarray) -> np.ndarray:
    """log p(reading | those before it). A hidden one is scored as by a Cauchy distribution."""
    found = np.empty((len(values), len(entries.observed)), np.float32)
    for rows, runs in _batches(posterior, values):
        each = [np.empty((len(rows), *y.shape)) for y in entries.y]
        for into, y, (tape, signals, parameters) in zip(each, entries.y, runs, strict=True):
            for chunk in extended.run(tape, signals, parameters):
                mean, variance = (np.moveaxis(x, 2, 0) for x in (chunk.mean, chunk.variance))
                squares = (y[chunk.rows] - mean) ** 2 / variance
                hidden = np.isnan(signals.y[chunk.rows])
                squares[:, hidden] = 2 * np.log1p(squares[:, hidden]) + np.log(np.pi / 2)
                into[:, chunk.rows] = -0.5 * (squares + np.log(2 * np.pi * variance))
        found[rows] = entries.sums(each)
    return found


@np.errstate(all="ignore")
def _replicates(
    posterior: Posterior, entries: Entries, values: np.ndarray, seed: list[int]
) -> np.ndarray:
    """Free runs from each draw's own first state, with new noise and a new residual force."""
    found = np.empty((len(values), len(entries.observed)), np.float32)
    rng = np.random.default_rng(seed)
    for rows, runs in _batches(posterior, values):
        blank = ((tape, s._replace(y=np.full(s.y.shape, np.nan)), x) for tape, s, x in runs)
        found[rows] = entries.firsts([extended.draw(*run, rng) for run in blank])
    return found
