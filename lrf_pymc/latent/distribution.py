"""A record as an observed variable of a PyMC model."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from lrf_pymc import compat
from lrf_pymc.compat import InferenceData
from lrf_pymc.dynamics import NOISE, Form, Kernel, Structure, algebra, scales
from lrf_pymc.dynamics import hold as holds
from lrf_pymc.dynamics.algebra import Numbers
from lrf_pymc.dynamics.disturbances import Disturbance
from lrf_pymc.dynamics.instruments.offset import INPUT_OFFSET, OFFSET
from lrf_pymc.dynamics.layout import Layout, place
from lrf_pymc.dynamics.linear import LinearModel, design
from lrf_pymc.errors import LrfError
from lrf_pymc.latent.draws import Outputs, States
from lrf_pymc.latent.form import INITIAL_WIDTH, offsets
from lrf_pymc.latent.states import AXES
from lrf_pymc.records import Record

#: Numbers that one set of trajectory draws may hold: 200 MB.
STATE_BUDGET = 25_000_000


def LatentForce(
    name: str,
    structure: Structure,
    kernel: Kernel | Mapping[tuple[int, int], Kernel],
    *,
    noise_variance: Numbers,
    record: Record,
    hold: str = "bandlimited",
    forced: Sequence[int] | None = None,
    measured: Sequence[int] | None = None,
    absolute: bool = False,
    input_offset: Numbers = 0.0,
    sensor_offset: Numbers = 0.0,
    initial_state: Numbers = None,
    initial_sd: Numbers = None,
) -> TensorVariable:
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
    record
        The measured inputs and outputs.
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
    counts = structure.n_masses, tuple(kernel), record.u.shape[1]
    layout = place(*counts, record.sensors, forced, measured, absolute)
    forces = [Disturbance(layout, element, each) for element, each in enumerate(kernel.values())]
    form = Form(layout, (*forces, *offsets(layout)), hold, structure)
    given = {
        (NOISE, "noise_variance"): noise_variance,
        (INPUT_OFFSET, "input_offset"): input_offset,
        (OFFSET, "sensor_offset"): sensor_offset,
    }
    values = {
        kind.at(layout, entry): x
        for (kind, label), numbers in given.items()
        for entry, x in enumerate(_scalars(numbers, len(layout.axes[kind.axis]), label))
    }
    if initial_sd is None:
        initial_sd = _broad(structure, layout, record) if initial_state is None else 0.0
    size, pieces = len(form.motion), holds.pieces(record.u, hold)
    mean = _scalars(0.0 if initial_state is None else initial_state, size, "initial_state")
    variance = [sd**2 for sd in _scalars(initial_sd, size, "initial_sd")]
    linear = LinearModel(form, pieces.shape[1] - 1)
    system = linear.at(values, record.dt, mean, variance)
    # Shared rather than constant, so that compiled code does not depend on the data.
    inputs = design(pieces)
    u = pytensor.shared(inputs, f"{name}_inputs", shape=(None, inputs.shape[1]))
    y = pytensor.shared(np.array(record.y), f"{name}_outputs", shape=(None, record.y.shape[1]))

    model = pm.modelcontext(None)
    time = _dimension(model, name, "time", record.time)
    output = _dimension(model, name, "output", record.output_names)
    # `y` is a tensor, because PyMC would impute the NaN of an array and the filter skips them.
    observed = Outputs(name, *system, u, observed=y, dims=(time, output))

    joint, built = pt.concatenate([States.dist(*system, u, y), u], axis=1), linear.assembly
    hidden = built.z, built.v, built.acceleration, built.disturbances, built.restoring
    for quantity, rows in zip(AXES, hidden, strict=True):
        value = pt.dot(joint, pt.as_tensor(linear.reader(rows)(values)).T)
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


def _scalars(numbers: Numbers, size: int, name: str) -> list[Numbers]:
    return [entry.value for entry in algebra.vector(numbers, size, name)]


def _broad(structure: Structure, layout: Layout, record: Record) -> np.ndarray:
    """Prior standard deviations that leave the initial state to the data."""
    motion = scales.measure(record)
    z = max(motion.z, float(np.nanmax(np.abs(record.y[:, list(layout.gauges)]), initial=0.0)))
    shapes = algebra.pack(structure.shapes)
    reach = np.ones(len(structure.M)) if algebra.symbolic(shapes) else np.abs(shapes).max(axis=0)
    return INITIAL_WIDTH * np.concatenate([z / reach, motion.v / reach])


def _dimension(model: pm.Model, name: str, label: str, values: Numbers) -> str:
    """Share a dimension between records that agree on it, and qualify it otherwise."""
    values = np.asarray(values)
    if label in model.coords and not np.array_equal(model.coords[label], values):
        label = f"{name}_{label}"
    if label not in model.coords:
        model.add_coord(label, values)
    return label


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
        The posterior, the variable's name, and its model if that is not the current one.
    draws
        The most to make. It is cut to fit 200 MB, but each chain gives at least one.
    random_seed, progressbar
        As in PyMC.
    """
    model = pm.modelcontext(model)
    names = [f"{name}_{quantity}" for quantity in AXES]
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
    return states.rename(dict(zip(names, AXES, strict=True)))
