"""A record as an observed variable of a PyMC model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from lrf_pymc import compat, kalman
from lrf_pymc.dynamics import algebra, scales
from lrf_pymc.dynamics import hold as holds
from lrf_pymc.dynamics.augment import QUANTITIES, augment, design
from lrf_pymc.dynamics.kernels import Kernel
from lrf_pymc.dynamics.layout import place
from lrf_pymc.dynamics.structures import Structure
from lrf_pymc.errors import LrfError
from lrf_pymc.latent.draws import Outputs, States
from lrf_pymc.latent.model import INITIAL_WIDTH
from lrf_pymc.records import Record

#: Numbers that one set of trajectory draws may hold: 200 MB.
STATE_BUDGET = 25_000_000


def observe(name: str, model: kalman.StateSpace, u: Any, y: Any, dims: Any = None) -> Any:
    """Register `y` as the output of a linear-Gaussian model.

    `y` is a tensor, because PyMC would impute the NaN of an array and the filter skips them.
    """
    return Outputs(name, *model, u, observed=y, dims=dims)


def LatentForce(
    name: str,
    structure: Structure,
    kernel: Kernel | Mapping[tuple[int, int], Kernel],
    *,
    noise_variance: Any,
    record: Record,
    hold: str = "bandlimited",
    forced: Sequence[int] | None = None,
    measured: Sequence[int] | None = None,
    absolute: bool = False,
    input_offset: Any = 0.0,
    sensor_offset: Any = 0.0,
    initial_state: Any = None,
    initial_sd: Any = None,
) -> Any:
    """The response of a linear structure with unknown forces, observed in `record`.

    Parameters
    ----------
    name
        The variable's name. The smoothed states are `{name}_z`, `{name}_v`,
        `{name}_acceleration`, `{name}_latent_force` and `{name}_restoring_force`: ask
        `pm.sample_posterior_predictive` for them, or call `sample_states`.
    structure
        An `Oscillator` or a `Structure`.
    kernel
        The unknown force, or a mapping from joints such as `(0, 1)` to the force in each.
    noise_variance
        One value, or one for each output.
    hold
        The input between samples: "bandlimited", "linear" or "zero" (held).
    forced, measured
        The mass of each input and of each output, from 1. An input forced at 0 is the
        ground's acceleration, and `absolute` says that the accelerometers include it.
    input_offset, sensor_offset
        What each channel reads when its quantity is zero.
    initial_state, initial_sd
        Displacements, then velocities, at the first row. By default they are unknown and
        integrated out. A given state is exact unless `initial_sd` widens it.
    """
    record.check_fit()
    if not isinstance(kernel, Mapping):
        if structure.n_masses > 1:
            raise LrfError("Say where each force acts: pass kernels as {(0, 1): Matern12(...)}.")
        kernel = {(0, 1): kernel}
    layout = place(
        structure.n_masses,
        tuple(kernel),
        record.u.shape[1],
        record.sensors,
        None if forced is None else tuple(forced),
        None if measured is None else tuple(measured),
        absolute,
    )
    size = len(structure.M)
    if initial_sd is None:
        initial_sd = _broad(structure, record) if initial_state is None else 0.0
    pieces = holds.pieces(record.u, hold)
    system = augment(
        structure,
        list(kernel.values()),
        layout,
        noise_variance=noise_variance,
        input_offset=input_offset,
        sensor_offset=sensor_offset,
        initial_mean=0.0 if initial_state is None else initial_state,
        initial_variance=algebra.vector(initial_sd, 2 * size, "initial_sd") ** 2,
        dt=record.dt,
        degree=pieces.shape[1] - 1,
    )
    # Shared rather than constant, so that compiled code does not depend on the data.
    inputs = design(pieces)
    u = pytensor.shared(inputs, f"{name}_inputs", shape=(None, inputs.shape[1]))
    y = pytensor.shared(np.array(record.y), f"{name}_outputs", shape=(None, record.y.shape[1]))

    model = pm.modelcontext(None)
    time = _dimension(model, name, "time", record.time)
    output = _dimension(model, name, "output", record.output_names)
    observed = observe(name, system.model, u, y, (time, output))

    joint = pt.concatenate([States.dist(*system.model, u, y), u], axis=1)
    for quantity, rows in system.readouts.items():
        value = pt.dot(joint, pt.as_tensor(algebra.pack(rows)).T)
        if layout.single and len(rows) == 1:
            value, dims = value[:, 0], (time,)
        else:
            if quantity == "latent_force":
                axis = _dimension(model, name, "element", layout.labels)
            else:
                label = "mass" if len(rows) == layout.n_masses else "mode"
                axis = _dimension(model, name, label, range(1, len(rows) + 1))
            dims = (time, axis)  # type: ignore[assignment]
        # Named but not a Deterministic, which `pm.sample` would store for every draw.
        value.name = model.name_for(f"{name}_{quantity}")
        model.add_named_variable(value, dims)
    return observed


def _broad(structure: Structure, record: Record) -> np.ndarray:
    """Prior standard deviations that leave the initial state to the data."""
    motion = scales.measure(record)
    readings = record.y[:, [sensor == "displacement" for sensor in record.sensors]]
    z = max(motion.z, float(np.nanmax(np.abs(readings), initial=0.0)))
    shapes = algebra.pack(structure.shapes)
    reach = np.ones(len(structure.M)) if algebra.symbolic(shapes) else np.abs(shapes).max(axis=0)
    return INITIAL_WIDTH * np.concatenate([z / reach, motion.v / reach])


def _dimension(model: Any, name: str, label: str, values: Any) -> str:
    """Share a dimension between records that agree on it, and qualify it otherwise."""
    values = np.asarray(values)
    if label in model.coords and not np.array_equal(model.coords[label], values):
        label = f"{name}_{label}"
    if label not in model.coords:
        model.add_coord(label, values)
    return label


def sample_states(
    idata: Any,
    name: str = "y",
    *,
    draws: int = 200,
    model: Any = None,
    random_seed: Any = None,
    progressbar: bool = True,
) -> Any:
    """Joint smoothed trajectories of a `LatentForce`, as an `xarray.Dataset`.

    This is `pm.sample_posterior_predictive` on a posterior thinned to at most `draws` draws,
    or fewer where they would pass 200 MB, but at least one from each chain.
    """
    model = pm.modelcontext(model)
    names = [f"{name}_{quantity}" for quantity in QUANTITIES]
    if names[0] not in model.named_vars:
        raise LrfError(f"The model has no LatentForce named {name!r}: pass its name.")
    size = sum(
        int(np.prod([len(model.coords[dim]) for dim in model.named_vars_to_dims[each]]))
        for each in names
    )
    posterior = compat.dataset(idata.posterior)
    count = min(draws, STATE_BUDGET // size) // posterior.sizes["chain"]
    kept = np.linspace(0, posterior.sizes["draw"] - 1, max(count, 1)).round().astype(int)
    predicted = pm.sample_posterior_predictive(
        posterior.isel(draw=np.unique(kept)),
        model=model,
        var_names=names,
        random_seed=random_seed,
        progressbar=progressbar,
    )
    states = compat.dataset(predicted.posterior_predictive)
    return states.rename(dict(zip(names, QUANTITIES, strict=True)))
