"""A record as an observed variable of a PyMC model."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
from pytensor.tensor import TensorLike, TensorVariable

from lrf_pymc.dynamics import NOISE, Form, Kernel, Kind, Parameter, Structure, algebra, scales
from lrf_pymc.dynamics.algebra import Numbers
from lrf_pymc.dynamics.disturbances import Disturbance
from lrf_pymc.dynamics.instruments.offset import INPUT_OFFSET, OFFSET
from lrf_pymc.dynamics.layout import Layout, place
from lrf_pymc.dynamics.linear import LinearModel
from lrf_pymc.errors import LrfError
from lrf_pymc.latent import (
    hidden,  # noqa: F401  # It names the states.
    responses,
)
from lrf_pymc.latent.batches import Batch, Records, dimension
from lrf_pymc.latent.containers import Interpolation, container
from lrf_pymc.latent.draws import Outputs, Spec
from lrf_pymc.latent.form import INITIAL_WIDTH, offsets
from lrf_pymc.latent.states import AXES
from lrf_pymc.records import Record
from lrf_pymc.symbolic.expression import Node


def LatentForce(
    name: str,
    structure: Structure,
    kernel: Kernel | Mapping[tuple[int, int], Kernel],
    *,
    noise_variance: Numbers,
    record: Records,
    hold: str = "bandlimited",
    forced: Sequence[int] | None = None,
    measured: Sequence[int] | None = None,
    absolute: bool = False,
    input_offset: Numbers = 0.0,
    sensor_offset: Numbers = 0.0,
    initial_state: Numbers = None,
    initial_sd: Numbers = None,
    u: TensorLike | None = None,
    blocks: int | None = None,
    dim: str = "record",
) -> TensorVariable:
    """The response of a linear structure with unknown forces, observed in `record`.

    Parameters
    ----------
    name
        The variable's name. The smoothed states are `{name}_z`, `{name}_v`,
        `{name}_acceleration`, `{name}_latent_force` and `{name}_restoring_force`: ask
        `pm.sample_posterior_predictive` for them, or call `sample_states`. Its data are
        `{name}_inputs` and `{name}_outputs`, for `pm.set_data`.
    structure
        An `Oscillator` or a `Structure`.
    kernel
        The unknown force, or a mapping from joints such as `(0, 1)` to the force in each.
    noise_variance
        One value, or one for each output.
    record
        The measured inputs and outputs; or a list or a dict of records, as a batch. Any number may
        then have a leading axis over the records. With no output, the variable can still be drawn.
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
    u
        A variable to use as the input, of the shape of the record's own.
    blocks
        The log-likelihood has an entry for each of so many blocks of rows, as `az.loo` needs. By
        default it has one for each record.
    dim
        The dimension of a batch.
    """
    batch = Batch.of(record, len(measured or range(structure.n_masses)))
    if not isinstance(kernel, Mapping):
        if structure.n_masses > 1:
            raise LrfError("Say where each force acts: pass kernels as {(0, 1): Matern12(...)}.")
        kernel = {(0, 1): kernel}
    counts = structure.n_masses, tuple(kernel), batch.records[0].u.shape[1]
    layout = place(*counts, batch.records[0].sensors, forced, measured, absolute)
    forces = [Disturbance(layout, element, each) for element, each in enumerate(kernel.values())]
    form = Form(layout, (*forces, *offsets(layout)), hold, structure)
    values = channel_values(layout, noise_variance, input_offset, sensor_offset)
    size, unknown = len(form.motion), initial_state is None and initial_sd is None
    mean = algebra.vector(0.0 if initial_state is None else initial_state, size, "initial_state")
    sd = algebra.vector(0.0 if initial_sd is None else initial_sd, size, "initial_sd")
    if unknown:
        widths = [reach(structure, layout, record) for record in batch.measured]
        sd = np.array([batch.each(list(each)) for each in INITIAL_WIDTH * np.array(widths).T])
    interpolation = Interpolation.enough(batch, form.inputs, hold, delayed=False)
    linear = LinearModel(form, interpolation.degree)
    built = linear.assembly
    batch.check([*values.values(), *mean, *sd, *(state.rate for state in built.states)])
    batch.check([state.variance for state in built.states])

    numbers = {key: node.value for key, node in values.items()}
    dt = batch.each([record.dt for record in batch.records]).value
    system = linear.at(numbers, dt, [x.value for x in mean], [x.value**2 for x in sd])
    quantities = built.z, built.v, built.acceleration, built.disturbances, built.restoring
    readout = linear.reader([row for rows in quantities for row in rows])(numbers)
    dims = batch.dims(pm.modelcontext(None), name, dim)
    axes = tuple(
        _axis(name, layout, *pair) for pair in zip(AXES, map(len, quantities), strict=True)
    )
    spec = Spec(responses.checked_blocks(blocks), size * unknown, axes)
    inputs = interpolation.inputs(name, batch, u)
    y = container(f"{name}_outputs", batch.stacked([x.y for x in batch.records]), dims=dims)
    return responses.observed(name, Outputs(spec).of(*system, inputs, y, readout), y, dims)


def channel_values(
    layout: Layout, noise_variance: Numbers, input_offset: Numbers, sensor_offset: Numbers
) -> dict[Parameter, Node]:
    given: dict[tuple[Kind, str], Numbers] = {
        (NOISE, "noise_variance"): noise_variance,
        (INPUT_OFFSET, "input_offset"): input_offset,
        (OFFSET, "sensor_offset"): sensor_offset,
    }
    return {
        kind.at(layout, entry): node
        for (kind, label), numbers in given.items()
        for entry, node in enumerate(algebra.vector(numbers, len(layout.axes[kind.axis]), label))
    }


def reach(structure: Structure, layout: Layout, record: Record | None) -> np.ndarray:
    """The size of each coordinate, then of its rate. With no record the structure is at rest."""
    if record is None:
        return np.zeros(2 * len(structure.M))
    motion = scales.measure(record)
    z = max(motion.z, float(np.nanmax(np.abs(record.y[:, list(layout.gauges)]), initial=0.0)))
    shapes = algebra.pack(structure.shapes)
    gains = np.ones(len(structure.M)) if algebra.symbolic(shapes) else np.abs(shapes).max(axis=0)
    return np.concatenate([z / gains, motion.v / gains])


def _axis(name: str, layout: Layout, quantity: str, count: int) -> tuple[str, int, str | None]:
    model = pm.modelcontext(None)
    if layout.single and count == 1:
        return quantity, count, None
    if quantity == "latent_force":
        return quantity, count, dimension(model, name, "element", layout.labels)
    label = "mass" if count == layout.n_masses else "mode"
    return quantity, count, dimension(model, name, label, range(1, count + 1))
