"""What a study's priors say before any fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from lrf_pymc import compat
from lrf_pymc.dynamics import Layout, Prior, hold
from lrf_pymc.dynamics.bounded import Bounds
from lrf_pymc.errors import LrfError
from lrf_pymc.latent import guess, inference_data
from lrf_pymc.latent.batches import Batch
from lrf_pymc.latent.form import sizes
from lrf_pymc.latent.model import LatentModel
from lrf_pymc.records import Record
from lrf_pymc.workflow import experiment
from lrf_pymc.workflow.study import Study

#: What has no default without a measured output to scale it.
_NEEDED = "m", "c", "k"


def prior_predictive(
    record: Record,
    study: str | Path | Study | None = None,
    *,
    mass: float | Sequence[float] | None = None,
    draws: int = 100,
    random_seed: int | None = None,
    **settings: object,
) -> compat.InferenceData:
    """Draw stage 1's parameters from their priors, and from each a response to the input.

    Parameters
    ----------
    record
        It needs no output, if the priors of `m`, `c` and `k` are stated. Any others that are not
        stated are then zero. With an output, they are the defaults that a fit would have.
    study, mass, random_seed, settings
        As for `identify`.
    draws
        How many. Each run starts from the study's `initial_state`, or else from rest.
    """
    if not isinstance(record, Record):
        raise LrfError("prior_predictive takes a Record: make one with lrf.read or lrf.Record.")
    study = Study.load(study).with_mass(mass).override(seed=random_seed, **settings)
    if not 1 <= draws * len(record) <= 50_000_000:
        raise LrfError(f"{draws} draws will not do: ask for 1 row to 50 million.")
    structure = study.structure
    batch = Batch.of(record, len(structure.measured or range(structure.masses)))
    layout = experiment.layout_of(study, batch.records, check=False)
    record, given = batch.records[0], experiment.latent_priors(study.priors, layout)
    u, carried = experiment.drive(study, layout, record.u, record.fs)
    modelled = replace(record, u=u, y=record.y - carried)
    if batch.measured[0]:
        priors = guess.priors(
            modelled, layout, guess.guesses(modelled, layout, given)[0], given, True
        )
    else:
        priors = _stated_alone(given, layout, record.dt)
    how = hold.HOLDS[0] if study.model.hold == "auto" else study.model.hold
    start = study.model.start or (0.0,) * 2 * layout.n_masses
    model = LatentModel(modelled, layout, study.model.kernel, how, priors, start)
    groups = inference_data.before_fit(model, draws, np.random.default_rng(study.sampler.seed))
    groups["prior_predictive"]["y"] += carried.astype(np.float32)
    if batch.measured[0]:
        groups["observed_data"] = groups["observed_data"].copy(data={"y": record.y})
    else:
        del groups["observed_data"]
    return compat.inference_data(groups)


def _stated_alone(given: Mapping[str, Prior], layout: Layout, dt: float) -> dict[str, Prior]:
    needed = [*_NEEDED[not layout.has_force :], *["ell"] * ("sigma_f2" in given), *given]
    if missing := [n for n in needed if n not in given or isinstance(given[n], Bounds)]:
        raise LrfError(
            f"With no measured output, nothing can scale a default prior of {missing[0]}: state "
            "one, or give a record with an output."
        )
    defaults = {"m": 1.0, "ell": dt}
    return {
        name: given.get(name, Prior("fixed", defaults.get(name, 0.0))).sized(size)
        for name, size in sizes(layout).items()
    }
