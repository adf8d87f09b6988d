"""The numbers behind the figures. Beyond one pass over a record, no cost grows with its length."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal

from lrf_pymc.dynamics import NOISE, Force, Form, Offset, ground
from lrf_pymc.dynamics.instruments.delay import advanced, lags
from lrf_pymc.dynamics.instruments.polarity import Polarity
from lrf_pymc.dynamics.scales import busiest, filled, pulsed
from lrf_pymc.dynamics.terms import CONSTANT, DAMPING, LINEAR, STIFFNESS
from lrf_pymc.errors import LrfError
from lrf_pymc.laws import curves, simulation
from lrf_pymc.laws.law import Law, Regressed
from lrf_pymc.laws.regression import Motion
from lrf_pymc.records import Record
from lrf_pymc.workflow import experiment, responses
from lrf_pymc.workflow.result import Result

#: Spectra, force curves and simulations use at most this many rows.
WINDOW = 20_000
_SIMULATED_DRAWS = 16


def window(result: Result) -> slice:
    """The stretch of stage 1's record that moves the most."""
    return busiest(result._smoothed["v"].to_numpy() ** 2, WINDOW)


def within(inner: slice, outer: slice) -> slice:
    return slice(inner.start - outer.start, inner.stop - outer.start)


def zoom(result: Result, cycles: float = 6.0) -> slice:
    """The liveliest few cycles within `window`."""
    outer = window(result)
    v = result._smoothed["v"].to_numpy()[outer]
    period = 2 * np.pi * v.std() / max(np.diff(v, axis=0).std(), 1e-300)
    rows = busiest(v**2, int(np.clip(cycles * period, 40, 1500)))
    return slice(outer.start + rows.start, outer.start + rows.stop)


def spectrum(y: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """Welch's power spectral density in decibels, above 0 Hz. Gaps are bridged by lines."""
    seen = np.flatnonzero(np.isfinite(y))
    if len(seen) < 8:
        return np.empty(0), np.empty(0)
    bridged = filled(y[seen[0] : seen[-1] + 1, None])[:, 0]
    length = min(max(len(bridged) // 3, 32), 2048, len(bridged))
    if np.ptp(bridged) and pulsed(bridged[:, None]):
        # A blow may lie at the very start, where every window is zero. At this overlap the squares
        # of the windows have a constant sum, so that it counts the same wherever it falls.
        padded = np.pad(bridged - np.median(bridged), length)
        frequency, power = signal.welch(padded, fs, "hann", length, 3 * length // 4, detrend=False)
        power *= (len(padded) - length) / len(bridged)
    else:
        frequency, power = signal.welch(bridged, fs, nperseg=length)
    return frequency[1:-1], 10 * np.log10(power[1:-1] + 1e-12 * power.max() + 1e-300)


def final_law(result: Result) -> Law:
    if result.law is None:
        raise LrfError("This result stops at stage 1 and has no law: fit again.")
    return result.law


def backbone(result: Result) -> xr.Dataset:
    """As `result.backbone()`, from fewer draws and amplitudes."""
    return result._sketch


def origin(result: Result, law: Law) -> np.ndarray:
    """Stage 1's displacement of each mass where the law's is zero."""
    z = result._smoothed["z"].to_numpy()
    if "filtered" in law.extras:
        return np.mean(z - law.extras["filtered"]["z"].to_numpy(), axis=0)
    return z.mean(axis=0) * any(offset.sets_origin for offset in law.form.having(Offset))


def motion(result: Result, element: int, law: Law | None = None) -> Motion:
    """An element's smoothed motion and force over `window`, measured from the law's origin."""
    rows, joint = window(result), result.model.layout.incidence[element]
    z, v, force = (
        result._smoothed[name].to_numpy()[rows] for name in ("z", "v", "restoring_force")
    )
    shift = 0.0 if law is None else origin(result, law)
    record = result.model.record
    base = ground.motion(result.model.layout, record.u[rows], record.fs)
    return Motion((z - shift) @ joint, v @ joint, force[:, element], record.dt, base)


def section(result: Result, law: Law, element: int, along: str) -> curves.Section:
    cycles = within(zoom(result, 3), window(result))
    return curves.section(law, element, motion(result, element, law), along, cycles)


def linear_law(result: Result) -> Law:
    """Stage 1's masses, springs and dampers without the latent force, ready to simulate."""
    model, states, like = result.model, result._smoothed, final_law(result)
    layout, sample = model.layout, model.thin(result.posterior, curves.DRAWS)
    values = {name: np.array([each[name] for each in sample]) for name in model.priors}
    z, v = (states[name].to_numpy() for name in ("z", "v"))
    # Stage 1 works about the mean load, which here becomes each element's constant.
    load = np.mean(states["restoring_force"].to_numpy() - states["latent_force"].to_numpy(), axis=0)
    linear = {STIFFNESS: values["k"], DAMPING: values["c"]}
    for term, state in zip(LINEAR, (z, v), strict=True):
        load = load - linear[term] * (layout.incidence @ state.mean(axis=0))
    linear[CONSTANT] = load
    forces = [Force(layout, e, term) for e in range(len(layout.elements)) for term in linear]
    form = Form(layout, (*forces, *Offset.candidates(layout)), model.hold)
    table = dict(zip(form.body.parameters, values["m"].T, strict=True))
    table |= {force.coefficient: linear[force.term][:, force.element] for force in forces}
    for k, offset in enumerate(form.having(Offset)):
        zero = values["sensor_offset"][:, k]
        if k in layout.gauges:
            zero = np.full(len(sample), np.nanmean(model.record.y[:, k] - z[:, layout.gauges[k]]))
        table |= {NOISE.at(layout, k): values["R"][:, k], offset.parameters[0]: zero}
    ranges = like.ranges + np.outer(layout.incidence @ origin(result, like), [1, 0])[..., None]
    draws = pd.DataFrame({str(parameter): x for parameter, x in table.items()})
    return Law(form, like.clock, draws, ranges, like.output_range, Regressed([0.0] * z.shape[1]))


def replayed(result: Result) -> Record:
    """The record that `replay` is of. Among modes, stage 1's has only one of them."""
    if not final_law(result).form.modes:
        return result.model.record
    main = result.records[experiment.strongest(result.records)]
    return experiment.modelled(result.study, result.model.layout, main)


def replay(result: Result, linear: bool = False) -> np.ndarray:
    """What the sensors would read over `window`, as (rows, outputs), from the input alone.

    The run starts at the estimated state. It raises `LrfError` if every draw blows up.
    """
    law, rows, main = final_law(result), window(result), experiment.strongest(result.records)
    if law.form.modes:
        law = replace(law, form=law.form.straightened(), rivals=()) if linear else law
        return responses.replayed(result, law, main, rows.stop)[1][rows]
    law = linear_law(result) if linear else law
    record = result.model.record[rows]
    z, v = (
        law.extras.get("filtered", result._smoothed)[name].to_numpy()[rows.start] for name in "zv"
    )
    if "filtered" not in law.extras:
        state = np.append(z if linear else z - origin(result, law), v)
    elif rows.start:
        state = np.append(z, v)
    else:
        state = np.array([law.in_record(main)[first].mean() for first in law.form.initial])
    # The law reads and gives the channels as measured, and stage 1's record is mended.
    mended = [part for part in result.survey.parts(sure=True) if not linear]
    signs = np.ones(record.y.shape[1]), np.ones(record.u.shape[1])
    for part in (part for part in mended if isinstance(part, Polarity)):
        signs[part.on_input][part.channel] = -1.0
    run = simulation.simulate(
        law,
        record.u * signs[1],
        record.fs,
        initial_state=state,
        draws=_SIMULATED_DRAWS,
        record=main,
    )
    readings = run.mean.reshape(record.y.shape) * signs[0]
    return np.column_stack(list(map(advanced, readings.T, lags(mended, len(readings.T)))))
