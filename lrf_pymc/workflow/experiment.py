"""From a study and its records to what the models take: a layout, priors and model records."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import interpolate

from lrf_pymc.dynamics import Prior, band, downsampling, hold, scales, steady
from lrf_pymc.dynamics.layout import GROUND, Layout, Quantity, chain_elements, place
from lrf_pymc.dynamics.modes.given import Given
from lrf_pymc.errors import LrfError
from lrf_pymc.latent.form import KINDS, sizes
from lrf_pymc.laws.stated import Stated
from lrf_pymc.records import Record
from lrf_pymc.workflow.prior_specs import to_prior
from lrf_pymc.workflow.study import Alternative, Study


def layout_of(study: Study, records: Sequence[Record], check: bool = True) -> Layout:
    """It will `check` that the records can be fitted."""
    first, structure, model = records[0], study.structure, study.model
    for record in records:
        if check:
            record.check_fit()
        if (record.sensors, record.u.shape[1]) != (first.sensors, first.u.shape[1]):
            raise LrfError(
                "Records that share a law need the same inputs and sensors: read each alike."
            )
    inputs = first.u.shape[1]
    forced = [GROUND] * inputs if model.base and structure.forced is None else structure.forced
    shaken = GROUND in (forced or ())
    if shaken != bool(model.base) or shaken != bool(model.response):
        raise LrfError(
            "Base motion needs an input (forced at 0), what it measures (--base acceleration), "
            "and --response absolute or relative: give all three, or none."
        )
    formula = study.law.parsed()
    if formula and not shaken and any(term.absolute for term in formula.terms):
        raise LrfError(
            "The law acts on the absolute motion, but the base does not move: write z and v for "
            "z_abs and v_abs, or say that the input is base motion (--base, --response)."
        )
    elements = tuple(structure.elements or chain_elements(structure.masses))
    absolute = model.response == "absolute" and set(first.sensors) == {"acceleration"}
    places = forced, structure.measured
    if known := given(study, first):
        elements = chain_elements(1)
        places = [min(point, 1) for point in known.forced], None
    layout = place(structure.masses, elements, inputs, first.sensors, *places, absolute)
    if loose := set(range(1, layout.n_masses + 1)) - {i for pair in elements for i in pair}:
        raise LrfError(f"Mass {min(loose)} is joined to nothing: add an element for it.")
    if len(elements) > 1 and (model.band or (model.modes or 1) > 1):
        raise LrfError("Modes and a band need no layout of masses: give one or the other.")
    if model.averaged > 1 and (model.band or model.upsample > 1):
        raise LrfError("downsample, upsample and band each set the rate: give only one of them.")
    if model.averaged > max(min(map(len, records)) // downsampling.FEWEST, 1):
        raise LrfError(
            f"downsample = {model.averaged} leaves under {downsampling.FEWEST} rows of a record: "
            "give a smaller factor."
        )
    if model.initial_state is not None and (model.band or model.averaged > 1):
        raise LrfError(
            "A filtered record has no known first state: drop initial_state or "
            f"{'band' if model.band else 'downsample'}."
        )
    if model.initial_state is not None and len(model.initial_state) != 2 * layout.n_masses:
        raise LrfError(
            f"initial_state needs {2 * layout.n_masses} numbers: displacements, then velocities."
        )
    return layout


def given(study: Study, record: Record) -> Given | None:
    """The mode shapes that the study has, and where on them the `record` was taken."""
    spec, inputs = study.structure, record.u.shape[1]
    pairs = (spec.frequencies, spec.shapes), (spec.mass_matrix, spec.stiffness_matrix)
    stated = [[x is not None for x in pair] for pair in pairs]
    if not np.any(stated):
        return None
    if sorted(map(sum, stated)) != [0, 2] or spec.masses > 1:
        raise LrfError(
            "Give a structure in one way: frequencies with shapes, mass_matrix with "
            "stiffness_matrix, or masses."
        )
    forced = [GROUND] * inputs if spec.forced is None and study.model.base else spec.forced or []
    if (len(forced), len(spec.measured or ())) != (inputs, record.y.shape[1]):
        raise LrfError(
            "Say at which point of the structure each input acts and each output is read "
            "(--forced 3 --measured 1,5). Points count from 1."
        )
    if len(spec.elements or ()) > 1:
        raise LrfError("A structure of modes has one joint: give one element, or none.")
    first, second = map(np.array, pairs[all(stated[1])])
    frequencies, shapes = Given.solved(first, second) if all(stated[1]) else (first, second)
    places = tuple(forced), tuple(spec.measured or ()), spec.elements[0] if spec.elements else None
    return Given(frequencies, shapes, *places).checked()


def strongest(records: Sequence[Record]) -> int:
    """Stage 1 uses the record with the largest response, where the nonlinearity shows best."""
    return int(np.argmax([np.log(np.nanstd(record.y, axis=0)).sum() for record in records]))


def drive(study: Study, layout: Layout, u: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """The model's inputs, within any band and with base motion as an acceleration; and the part of
    each sensor's reading (N, outputs) that is the base's own motion, which the model leaves out.
    """
    u, carried = _referred(study, layout, u, fs)
    if study.model.band:
        u = band.filtered(u, study.model.band, fs, scales.pulsed(u))
    return u, carried


def _referred(
    study: Study, layout: Layout, u: np.ndarray, fs: float
) -> tuple[np.ndarray, np.ndarray]:
    carried = np.zeros((len(u), len(layout.sensors)))
    if study.model.base is None:
        return u, carried
    order, shaken = Quantity[study.model.base], np.array(layout.forced) == GROUND
    if study.model.response == "absolute" and not layout.absolute:
        ground = u[:, shaken].sum(axis=1, keepdims=True)
        for k, sensor in enumerate(layout.sensors):
            if sensor < order:
                raise LrfError(
                    f"An absolute {sensor.name} cannot be referred to the base's {order.name}, "
                    f"which would drift: measure the base's {sensor.name}, or a relative response."
                )
            carried[:, k] = hold.derivative(ground, fs, sensor - order)[:, 0]
    u = u.copy()
    u[:, shaken] = hold.derivative(u[:, shaken], fs, 2 - order)
    return u, carried


def upsampled(x: np.ndarray, factor: int) -> np.ndarray:
    """`factor` rows for each row of `x`, by cubic spline."""
    if factor == 1 or not x.size:
        return np.repeat(x, factor, axis=0)
    return interpolate.CubicSpline(np.arange(len(x)), x)(np.arange(factor * len(x)) / factor)


def modelled(study: Study, layout: Layout, record: Record) -> Record:
    """The record as the models see it."""
    if study.model.base is not None:
        u, carried = _referred(study, layout, record.u, record.fs)
        record = replace(record, u=u, y=record.y - carried)
    if study.model.band:
        record = band.limited(record, study.model.band)
    if study.model.averaged > 1:
        record = downsampling.slowed(record, study.model.averaged)
    if (factor := study.model.upsample) > 1:
        if np.isnan(record.y).any():
            raise LrfError("Upsampling would invent data across the gaps: set upsample = 1.")
        u, y = (upsampled(x, factor)[: factor * (len(x) - 1) + 1] for x in (record.u, record.y))
        record = replace(record, u=u, y=y, fs=record.fs * factor)
    return record


def on_every_row(signals: xr.Dataset, study: Study, records: Sequence[Record]) -> xr.Dataset:
    """Smooth signals along the `modelled` main record, with any rows that downsampling left out."""
    if (factor := study.model.averaged) == 1:
        return signals
    time = records[strongest(records)].time
    filled = {
        name: (x.dims, downsampling.restored(x.to_numpy(), factor, len(time)))
        for name, x in signals.items()
    }
    return xr.Dataset(filled, {**signals.drop_vars("time").coords, "time": time})


def leads(study: Study, layout: Layout, records: Sequence[Record]) -> dict[int, np.ndarray]:
    """For each of the records that may be whole periods, the inputs before those `modelled`."""
    found = {}
    for index, record in enumerate(records if study.model.upsample == 1 else ()):
        if steady.wraps(record.u) and not scales.pulsed(record.u):
            edges = study.model.band
            step = band.stride(edges, record.fs) if edges else study.model.averaged
            rows = np.arange(-step * (count := len(record) // step), len(record))
            longer = replace(record, u=record.u[rows], y=record.y[rows])
            found[index] = modelled(study, layout, longer).u[:count]
    return found


def latent_priors(specs: Mapping, layout: Layout) -> dict[str, Prior]:
    """The stated priors of stage 1, checked against the structure."""
    priors = {}
    for name, spec in specs.items():
        size, positive = sizes(layout)[name], KINDS[name].positive
        try:
            prior = to_prior(spec, positive)
        except LrfError:
            raise LrfError(f"The prior of {name} has no mass above zero: mend it.") from None
        if {np.size(prior.location), np.size(prior.scale)} - {1, size}:
            raise LrfError(f"The prior of {name} has the wrong length: give one value, or {size}.")
        lowest = np.min(prior.location)
        impossible = lowest < 0 or (lowest == 0 and name in ("m", "ell"))
        if prior.family == "fixed" and positive and name not in ("c", "k") and impossible:
            raise LrfError(f"{name} is fixed at {lowest:g}: give a positive value.")
        priors[name] = prior.sized(size)
    if not layout.has_force and "m" not in priors and not layout.single:
        raise LrfError("With no measured force the masses must be known: give them (--chain).")
    return priors


def stated(source: Study | Alternative, layout: Layout) -> Stated:
    specs = source.law.priors if isinstance(source, Study) else source.law_priors
    law = {name: to_prior(spec, positive=False) for name, spec in specs.items()}
    return Stated(latent_priors(source.priors, layout), law)
