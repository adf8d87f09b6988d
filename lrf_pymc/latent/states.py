"""The hidden states of stage 1: smoothed moments and joint draws."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from lrf_pymc import kalman
from lrf_pymc.dynamics import algebra
from lrf_pymc.dynamics.layout import GROUND
from lrf_pymc.latent.guess import Values
from lrf_pymc.latent.model import LatentModel

#: Each quantity, and what it has one of. The restoring force of an element is all of it:
#: spring, damper and latent force.
AXES = {
    "z": "mass",
    "v": "mass",
    "acceleration": "mass",
    "latent_force": "element",
    "restoring_force": "element",
}


def _readouts(model: LatentModel, values: Values) -> tuple[kalman.StateSpace, np.ndarray]:
    """The model, and the rows over `[state, inputs]` of every quantity in `AXES`.

    Stage 1 works about the mean load. The last input is a constant, and through it the
    displacements return to the zero of their sensor, or else to the unloaded position.
    """
    layout, joints = model.layout, model.layout.incidence
    system = model.system(values)
    z, v, acceleration, latent = (algebra.pack(system.readouts[x]) for x in list(AXES)[:4])
    k, c = values["k"][:, None], values["c"][:, None]
    load = np.zeros(layout.n_masses)
    for mass, offset in zip(layout.forced, values["input_offset"], strict=True):
        load += -values["m"] * offset if mass == GROUND else np.eye(len(load))[mass - 1] * offset
    static = np.linalg.lstsq(joints.T @ (k * joints), load, rcond=None)[0]
    restoring = k * (joints @ z) + c * (joints @ v) + latent
    restoring[:, -1] += values["k"] * (joints @ static)
    for output, mass in layout.origins.items():
        static[mass - 1] = values["sensor_offset"][output]
    z[:, -1] += static
    return system.model, np.vstack([z, v, acceleration, latent, restoring])


def _split(model: LatentModel, columns: np.ndarray) -> dict[str, np.ndarray]:
    ends = np.cumsum([len(model.coords[axis]) for axis in AXES.values()])
    return dict(zip(AXES, np.split(columns, ends[:-1], axis=-1), strict=True))


def draws(
    model: LatentModel, parameters: Sequence[Values], rng: np.random.Generator
) -> Iterator[dict[str, np.ndarray]]:
    """One joint trajectory for each parameter draw, with each quantity as (N, entries)."""
    for values in parameters:
        system, rows = _readouts(model, values)
        x = kalman.sample_states(system, model.inputs, model.record.y, rng)[0]
        n = x.shape[1]
        yield _split(model, x @ rows[:, :n].T + model.inputs @ rows[:, n:].T)


def moments(model: LatentModel, parameters: Sequence[Values]) -> xr.Dataset:
    """The smoothed mean of each quantity, and its sd as `{name}_sd`, over parameter draws."""
    mean = squares = variance = 0.0
    for count, values in enumerate(parameters, 1):
        system, rows = _readouts(model, values)
        n = len(system.A)
        each, sd = kalman.smooth(system, model.inputs, model.record.y, rows[:, :n])
        each += model.inputs @ rows[:, n:].T
        change = each - mean
        mean = mean + change / count
        squares = squares + change * (each - mean)
        variance = variance + sd**2
    spread = np.sqrt((variance + squares) / len(parameters))
    variables = {
        name + suffix: (("time", AXES[name]), array)
        for suffix, columns in (("", mean), ("_sd", spread))
        for name, array in _split(model, np.asarray(columns)).items()
    }
    coords = {axis: model.coords[axis] for axis in ("mass", "element")}
    return xr.Dataset(variables, {"time": model.record.time, **coords})
