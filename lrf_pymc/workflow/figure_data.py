"""The numbers behind the figures. Beyond one pass over a record, no cost grows with its length."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import signal

from lrf_pymc.dynamics.terms import CONSTANT, DAMPING, LINEAR, STIFFNESS
from lrf_pymc.errors import LrfError
from lrf_pymc.laws import regression, simulation
from lrf_pymc.laws.equation import Form, for_record, parameters
from lrf_pymc.laws.law import Law
from lrf_pymc.laws.regression import Motion
from lrf_pymc.laws.simulation import Band
from lrf_pymc.workflow import experiment

if TYPE_CHECKING:
    from lrf_pymc.workflow.result import Result

#: Spectra, force curves and simulations use at most this many rows.
WINDOW = 20_000
_CURVE_DRAWS = 200
_SIMULATED_DRAWS = 16


def envelope(x: np.ndarray, y: np.ndarray, bins: int = 500) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest sample of each bin, in order: a line that loses no peak."""
    if len(y) <= 3 * bins:
        return x, y
    width = -(-len(y) // bins)
    table = np.pad(y, (0, -len(y) % width), constant_values=np.nan).reshape(-1, width)
    missing = np.isnan(table)
    ends = [np.where(missing, np.inf, sign * table).argmin(axis=1) for sign in (1, -1)]
    rows = (np.sort(ends, axis=0).T + width * np.arange(len(table))[:, None]).ravel()
    return x[rows], y[rows]


def hull(
    x: np.ndarray, lower: np.ndarray, upper: np.ndarray, bins: int = 500
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A band on fewer points that still contains the whole band."""
    if len(x) <= 3 * bins:
        return x, lower, upper
    starts = np.linspace(0, len(x), bins, endpoint=False).astype(int)
    centres = (x[starts] + x[np.append(starts[1:], len(x)) - 1]) / 2
    return centres, np.fmin.reduceat(lower, starts), np.fmax.reduceat(upper, starts)


def window(result: "Result", rows: int = WINDOW) -> slice:
    """The stretch of stage 1's record that moves the most."""
    energy = np.append(0.0, np.cumsum(np.sum(result.states["v"].to_numpy() ** 2, axis=1)))
    rows = min(rows, len(energy) - 1)
    start = int(np.argmax(energy[rows:] - energy[:-rows]))
    return slice(start, start + rows)


def zoom(result: "Result", cycles: float = 6.0) -> slice:
    """The liveliest few cycles within `window`."""
    outer = window(result)
    v = result.states["v"].to_numpy()[outer]
    period = 2 * np.pi * v.std() / max(np.diff(v, axis=0).std(), 1e-300)
    rows = min(int(np.clip(cycles * period, 40, 1500)), len(v))
    energy = np.append(0.0, np.cumsum(np.sum(v**2, axis=1)))
    start = outer.start + int(np.argmax(energy[rows:] - energy[:-rows]))
    return slice(start, start + rows)


def spectrum(y: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """Welch's power spectral density in decibels, above 0 Hz. Gaps are bridged by lines."""
    seen = np.flatnonzero(np.isfinite(y))
    if len(seen) < 8:
        return np.empty(0), np.empty(0)
    bridged = np.interp(np.arange(seen[0], seen[-1] + 1), seen, y[seen])
    length = min(max(len(bridged) // 3, 32), 2048, len(bridged))
    frequency, power = signal.welch(bridged, fs, nperseg=length)
    return frequency[1:-1], 10 * np.log10(power[1:-1] + 1e-12 * power.max() + 1e-300)


def density(quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A smooth density, from evenly spaced quantiles."""
    spread = np.subtract(*np.quantile(quantiles, [0.75, 0.25])) or quantiles.std()
    width = 0.25 * spread or 1e-9 * abs(quantiles[0]) or 1e-9
    # The smoothing must not suggest that a variance could be negative.
    low = max(quantiles[0] - 3 * width, 0.0 if quantiles[0] > 0 else -np.inf)
    x = np.linspace(low, quantiles[-1] + 3 * width, 120)
    bumps = np.exp(-0.5 * ((x[:, None] - quantiles) / width) ** 2)
    return x, bumps.mean(axis=1) / (width * np.sqrt(2 * np.pi))


def nmse(measured: np.ndarray, estimate: np.ndarray) -> float:
    """The mean squared error, in percent of the measured variance."""
    seen = np.isfinite(measured)
    if not seen.any() or not np.ptp(measured[seen]):
        return np.nan
    return float(100 * np.mean((measured - estimate)[seen] ** 2) / measured[seen].var())


def final_law(result: "Result") -> Law:
    if result.law is None:
        raise LrfError("This result stops at stage 1 and has no law: fit again.")
    return result.law


def origin(result: "Result", law: Law) -> np.ndarray:
    """Stage 1's displacement of each mass where the law's is zero."""
    z = result.states["z"].to_numpy()
    if "filtered" in law.extras:
        return np.mean(z - law.extras["filtered"]["z"].to_numpy(), axis=0)
    return z.mean(axis=0) * bool(set(law.form.offsets) & set(law.form.layout.origins))


def motion(result: "Result", element: int, law: Law | None = None) -> Motion:
    """An element's smoothed motion and force over `window`, measured from the law's origin."""
    rows, joint = window(result), result.model.layout.incidence[element]
    z, v, force = (result.states[name].to_numpy()[rows] for name in ("z", "v", "restoring_force"))
    shift = 0.0 if law is None else origin(result, law)
    return Motion((z - shift) @ joint, v @ joint, force[:, element], result.model.record.dt)


def force_along(law: Law, element: int, path: Motion) -> np.ndarray:
    """The force of the law's posterior mean along a path. Memory starts from zero."""
    form, mean, total = law.form, law.draws.mean(), np.zeros(len(path.z))
    for placed in form.terms:
        if placed[0] == element:
            shape = {key: mean[name] for key, name in form.shapes(placed).items()}
            column = regression.columns(placed[1], [shape], path)[:, 0]
            total += mean[form.coefficient(placed)] * column
    return total


def has_memory(law: Law, element: int) -> bool:
    return any(e == element and term.memory for e, term in law.form.terms)


def stiffness(law: Law, element: int) -> float:
    """The mean coefficient of `z`, which is zero where there is no spring."""
    name = law.form.coefficient((element, STIFFNESS))
    return float(law.draws[name].mean()) if name in law.draws else 0.0


def _thinned(law: Law) -> Law:
    return replace(law, draws=law.draws.iloc[:: max(len(law.draws) // _CURVE_DRAWS, 1)])


def _band(draws: np.ndarray) -> Band:
    return Band(draws.mean(axis=0), *np.quantile(draws, [0.025, 0.975], axis=0))


class Section(NamedTuple):
    """A law's force along one variable, and stage 1's samples with the other one's effect removed.

    A law with memory has no curve. `x` and `law` then follow a few cycles, with no width.
    """

    samples_x: np.ndarray
    samples: np.ndarray
    x: np.ndarray
    law: Band


def section(result: "Result", law: Law, element: int, along: str) -> Section:
    """Along "z" at zero velocity, or along "v" at the mean displacement and from zero force."""
    path = motion(result, element, law)
    fitted, own = force_along(law, element, path), getattr(path, along)
    if has_memory(law, element):
        rest = 0.0 * own if along == "z" else stiffness(law, element) * path.z
        first, close = window(result).start, zoom(result, 3)
        rows = slice(close.start - first, close.stop - first)
        loop = (fitted - rest)[rows]
        return Section(own, path.force - rest, own[rows], Band(loop, loop, loop))
    x, centre = np.linspace(own.min(), own.max(), 121), path.z.mean()
    thin = _thinned(law)
    if along == "z":
        draws = thin.force(x, 0.0, element)
    else:
        draws = thin.force(centre, x, element) - thin.force(centre, [0.0], element)
    flat = path._replace(v=0 * path.v) if along == "z" else path._replace(z=0 * path.z + centre)
    kept = force_along(law, element, flat)
    if along == "v":
        kept -= force_along(law, element, flat._replace(v=0 * path.v))
    return Section(own, path.force - fitted + kept, x, _band(draws))


def scatter(x: np.ndarray, count: int = 1200) -> np.ndarray:
    """The rows to show of a cloud: a random few, and its ends, where a nonlinearity shows."""
    if len(x) <= count:
        return np.arange(len(x))
    order, ends = np.argsort(x), count // 12
    middle = np.random.default_rng(0).choice(order[ends:-ends], count - 2 * ends, replace=False)
    return np.concatenate([order[:ends], middle, order[-ends:]])


def surface(law: Law, element: int) -> tuple[np.ndarray, np.ndarray, Band]:
    """A grid of z and v, and over it (v, z) the force of every term but `z`, `v` and `1`."""
    z, v = (np.linspace(low, high, 31) for low, high in law.ranges[element])
    terms = tuple(pair for pair in law.form.terms if pair[1] not in (*LINEAR, CONSTANT))
    curved = replace(_thinned(law), form=replace(law.form, terms=terms))
    return z, v, _band(curved.force(z, v[:, None], element))


def linear_law(result: "Result") -> Law:
    """Stage 1's masses, springs and dampers without the latent force, ready to simulate."""
    model, states, like = result.model, result.states, final_law(result)
    layout, sample = model.layout, model.thin(result.posterior, _CURVE_DRAWS)
    values = {name: np.array([each[name] for each in sample]) for name in model.priors}
    terms = tuple((e, term) for e in range(len(layout.elements)) for term in (*LINEAR, CONSTANT))
    form = Form(layout, terms, model.hold, tuple(range(len(layout.sensors))))
    z, v = (states[name].to_numpy() for name in ("z", "v"))
    # Stage 1 works about the mean load, which here becomes each element's constant.
    load = np.mean(states["restoring_force"].to_numpy() - states["latent_force"].to_numpy(), axis=0)
    linear = {STIFFNESS: values["k"], DAMPING: values["c"]}
    for term, state in zip(LINEAR, (z, v), strict=True):
        load = load - linear[term] * (layout.incidence @ state.mean(axis=0))
    linear[CONSTANT] = load
    table = {form.mass(i): m for i, m in enumerate(values["m"].T)}
    table |= {form.coefficient((e, term)): linear[term][:, e] for e, term in terms}
    for k, (sensor, mass) in enumerate(zip(layout.sensors, layout.measured, strict=True)):
        offset = values["sensor_offset"][:, k]
        if sensor == "displacement":
            offset = np.full(len(sample), np.nanmean(model.record.y[:, k] - z[:, mass - 1]))
        table |= {form.per_output("R", k): values["R"][:, k]}
        table |= {form.per_output("sensor_offset", k): offset}
    ranges = like.ranges + np.outer(layout.incidence @ origin(result, like), [1, 0])[..., None]
    checks = {key: like.checks[key] for key in ("output_range",) if key in like.checks}
    return Law(form, like.clock, "regression", pd.DataFrame(table), ranges, checks=checks)


def _on_main_record(result: "Result", law: Law) -> Law:
    """The law with the noise, offsets and first state of the record that stage 1 used."""
    if law.records == 1:
        return law
    main, names = experiment.strongest(result.records), parameters(law.form)
    stored = law.draws[[for_record(name, main, law.records) for name in names]]
    return replace(law, draws=stored.set_axis(names, axis=1), records=1)


def replay(result: "Result", linear: bool = False) -> np.ndarray:
    """What the sensors would read over `window`, as (rows, outputs), from the input alone.

    The run starts at the estimated state. It raises `LrfError` if every draw blows up.
    """
    law = linear_law(result) if linear else _on_main_record(result, final_law(result))
    rows = window(result)
    record = result.model.record[rows]
    z, v = (law.extras.get("filtered", result.states)[name].to_numpy()[rows.start] for name in "zv")
    if "filtered" not in law.extras:
        state = np.append(z if linear else z - origin(result, law), v)
    elif rows.start:
        state = np.append(z, v)
    else:
        state = law.draws[[f"initial[{name}]" for name in law.form.motion]].mean().to_numpy()
    run = simulation.simulate(law, record.u, record.fs, initial_state=state, draws=_SIMULATED_DRAWS)
    return run.mean.reshape(record.y.shape)
