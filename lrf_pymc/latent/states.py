"""The hidden states of stage 1: smoothed moments and joint draws."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from lrf_pymc import kalman
from lrf_pymc.dynamics import GROUND
from lrf_pymc.latent.form import Values
from lrf_pymc.latent.model import LatentModel, bind

#: Each quantity, and what it has one of. The restoring force of an element is all of it:
#: spring, damper and latent force.
AXES = dict.fromkeys(("z", "v", "acceleration"), "mass")
AXES |= dict.fromkeys(("latent_force", "restoring_force"), "element")
#: Rows beyond these say next to nothing of the first state.
_OPENING = 4096


def _readouts(
    model: LatentModel, parameters: Sequence[Values]
) -> Iterator[tuple[kalman.StateSpace, np.ndarray]]:
    """For each draw the model, and the rows over `[state, inputs]` of every quantity in `AXES`.

    Stage 1 works about the mean load. The last input is a constant, and through it the
    displacements return to the zero of their sensor, or else to the unloaded position.
    """
    layout, joints, built = model.layout, model.layout.incidence, model.linear.assembly
    hidden = built.z + built.v + built.acceleration + built.disturbances + built.forces
    read = model.linear.reader(hidden)
    for values in parameters:
        rows, loads = read(bind(layout, values)), np.zeros(layout.n_masses + 1)
        np.add.at(loads, list(layout.forced), values["input_offset"])
        load = loads[1:] - values["m"] * loads[GROUND]
        static = np.linalg.lstsq(joints.T @ (values["k"][:, None] * joints), load, rcond=None)[0]
        rows[-len(joints) :, -1] += values["k"] * (joints @ static)
        for output, mass in layout.origins.items():
            static[mass] = values["sensor_offset"][output]
        rows[: len(static), -1] += static
        yield model.system(values), rows


def _split(model: LatentModel, columns: np.ndarray) -> dict[str, np.ndarray]:
    ends = np.cumsum([len(model.coords[axis]) for axis in AXES.values()])
    return dict(zip(AXES, np.split(columns, ends[:-1], axis=-1), strict=True))


def started(
    system: kalman.StateSpace, u: np.ndarray, y: np.ndarray, rng: np.random.Generator
) -> kalman.StateSpace:
    """From a draw of its first state given the record. That is an unknown like any other, and from
    its vague prior a replicate would be a transient that dwarfs the record."""
    first = kalman.sample_states(system, u[:_OPENING], y[:_OPENING], rng)[0, 0]
    return system._replace(m0=first, P0=np.zeros_like(system.P0))


def draws(
    model: LatentModel, parameters: Sequence[Values], rng: np.random.Generator
) -> Iterator[dict[str, np.ndarray]]:
    """One joint trajectory for each parameter draw, with each quantity as (N, entries)."""
    for system, rows in _readouts(model, parameters):
        x = kalman.sample_states(system, model.inputs, model.record.y, rng)[0]
        n = x.shape[1]
        yield _split(model, x @ rows[:, :n].T + model.inputs @ rows[:, n:].T)


def moments(model: LatentModel, parameters: Sequence[Values]) -> xr.Dataset:
    """The smoothed mean of each quantity, and its sd as `{name}_sd`, over parameter draws."""
    mean = squares = variance = 0.0
    for count, (system, rows) in enumerate(_readouts(model, parameters), 1):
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
