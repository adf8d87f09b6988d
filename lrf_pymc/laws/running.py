"""Posterior draws of one equation, run through the extended filter with nothing to correct them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lrf_pymc.compiled.lanes import WIDTH
from lrf_pymc.dynamics import NOISE, OFFSET, Form, Instrument, Parameter, Point
from lrf_pymc.dynamics.instruments.delay import DELAY, Delay, Lag, advanced, breaks, lags
from lrf_pymc.dynamics.signals import Drive
from lrf_pymc.laws import stepping
from lrf_pymc.laws.bands import Z95
from lrf_pymc.laws.law import Law
from lrf_pymc.symbolic import extended, tape

#: A draw has blown up once it moves this many times farther than anything should.
_RUNAWAY = 1e3


class Task(NamedTuple):
    u: np.ndarray
    y: np.ndarray  # NaN, but for any first rows that are to settle the state.
    fs: float
    record: int  # Of the fit, whose noise and offsets apply.
    settling: bool
    widening: np.ndarray  # For each output, of the sd that the noise and the residual force add.
    wander: np.ndarray  # For each output, the sd of a steady speed at which it may go astray.
    rng: np.random.Generator | None  # For the paths, if they are wanted.


class Run(NamedTuple):
    #: The mean, the band's two edges, then any paths, each (rows, readings + masses + true ones +
    #: the points of any given shapes).
    outputs: np.ndarray
    alive: int  # The draws that did not blow up.
    beyond: float  # How far it leaves the fitted range of z or v, as a share of half that range.


def run(
    law: Law, task: Task, draws: int, start: Mapping[str, float] | None, origin: np.ndarray
) -> Run | None:
    """From rest, or from a `start` in which unnamed states are zero. None if all draws blow up.

    The start and the motion are measured from each draw's `origin` (all the law's draws, masses).
    """
    form = _on_a_new_record(law.form, law.mean, task.fs)
    picks = np.linspace(0, len(law.draws) - 1, draws).astype(int)
    table = {parameter: x[picks] for parameter, x in law.in_record(task.record).items()}
    for part in law.form.having(Instrument):
        if not (part.recurs or part.on_input):
            noise = NOISE.at(form.layout, part.channel)
            table[noise] = table[noise] + part.scatter(table)
    state = rest(law, table) if start is None else start
    for name, first in zip(form.motion, form.initial, strict=True):
        table[first] = np.zeros(draws) + state.get(name, 0.0)
    origin = origin[picks]
    for first, shift in zip(form.initial, origin.T, strict=False):
        table[first] += shift
    program, signals = _prepared(law, form, task, table)
    values = np.column_stack([table[parameter] for parameter in form.parameters()])
    while True:
        outputs, extremes, survived = _bands(program, signals, values, origin, law, task)
        if survived.all():
            break
        values, origin = values[survived], origin[survived]
        if not len(values):
            return None
    _as_read(outputs, law, form, task.fs, table)
    beyond = np.max((extremes - law.ranges) * [-1, 1], axis=2) / np.ptp(law.ranges, axis=2)
    return Run(outputs, len(values), float(2 * beyond.max()))


def rest(law: Law, values: Mapping[Parameter, np.ndarray | float]) -> dict[str, np.ndarray]:
    """Rest is at z = 0, unless a lone mass never went there and did reach its sensor's zero."""
    layout, (low, high) = law.form.layout, law.ranges[0, 0]
    for output in layout.origins if layout.single else ():
        zero = -np.asarray(values.get(OFFSET.at(layout, output), 0)) * law.form.static_gain(output)
        visited = [abs(z - (low + high) / 2) < 0.55 * (high - low) for z in (0.0, zero.mean())]
        if visited == [False, True]:
            return {law.form.motion[0]: zero}
    return {}


def _on_a_new_record(form: Form, mean: Point, fs: float) -> Form:
    """Less the flaws that will not recur, and realigned for this rate."""
    gone = [part for part in form.having(Instrument) if not part.recurs or isinstance(part, Lag)]
    late = []
    for part in form.having(Lag):
        rows = mean[part.parameters[0]] * fs
        if isinstance(part, Delay):
            part = replace(part, exactly=round(rows) * (abs(rows - round(rows)) < 1e-6))
            # An output that leads its input shows that the input is late.
            rows = 0.0 if part.on_input else max(rows, 0.0)
        late.append(replace(part, order=round(rows)))
    return form.changed(late, gone)


def _prepared(
    law: Law, form: Form, task: Task, table: dict[Parameter, np.ndarray]
) -> tuple[tape.Tape, extended.Signals]:
    """To settle, the state starts wide, about the first reading: that goes into `table`."""
    layout, (u, y, fs, *_) = form.layout, task
    clock, substeps, linearisations = stepping.for_simulation(law.clock, form, law.mean, fs)
    reach, widths, d = np.ptp(law.ranges, axis=2).max(axis=0), np.zeros(0), layout.n_masses
    if task.settling:
        y = np.column_stack(list(map(advanced, y.T, lags(form.parts, y.shape[1]))))
        widths = np.repeat([*reach, reach[0]], [d, d, len(form.motion) - 2 * d]) / 4
        widths[2 * d :] = [
            2 * x if x else w for x, w in zip(form.amplitudes, widths[2 * d :], strict=True)
        ]
        for output, mass in layout.origins.items():
            offset = table.get(OFFSET.at(layout, output), 0 * table[form.initial[mass]])
            moved = np.nan_to_num(y[0, output] - offset)
            table[form.initial[mass]] = moved * form.static_gain(output)
    else:
        clock = clock._replace(reach=())
    system = form.equations(clock, list(widths**2), watch=("z", "v", "ideal", "points"))
    pieces = Drive(u, fs).pieces(system.inputs, form.hold, bool(form.having(Delay)))  # type: ignore[arg-type]
    pieces = pieces[: len(pieces) - len(u) + len(y)]
    timing = 1 / fs, substeps, linearisations, 0.0, breaks(form.parts, form.hold)
    return tape.assemble(system), extended.Signals(pieces, y, *timing)


def _as_read(
    outputs: np.ndarray, law: Law, form: Form, fs: float, table: dict[Parameter, np.ndarray]
) -> None:
    """Apply, in place, what the instruments do beyond their equations."""
    p, rows = len(form.layout.sensors), outputs.shape[1]
    for k, count in enumerate(lags(form.parts, p)):
        outputs[..., k] = outputs[:, np.clip(np.arange(rows) - count, 0, rows - 1), k]
    for part in (part for part in form.having(Instrument) if not part.on_input):
        outputs[..., part.channel] = part.limit(outputs[..., part.channel], table)
        if isinstance(part, Delay) and law.mean[DELAY] > 0:
            fraction = law.mean[DELAY] * fs - part.order
            # The equations delayed the input, and so the motion, by what is the sensors' lag.
            for each, column in np.ndindex(len(outputs), outputs.shape[2] - p):
                path = outputs[each, :, p + column]
                path[:] = ndimage.shift(path, -fraction, order=5, mode="nearest")


@np.errstate(all="ignore")
def _bands(
    program: tape.Tape,
    signals: extended.Signals,
    values: np.ndarray,
    origin: np.ndarray,
    law: Law,
    task: Task,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `outputs` of a `Run`, the motion's extremes, and who survived."""
    layout, limit = law.form.layout, _RUNAWAY * np.abs(law.ranges[:, 0]).max()
    d, p = layout.n_masses, len(layout.sensors)
    result = np.empty(
        (3 + len(values) * bool(task.rng), len(signals.y), p + len(program.watched) - d)
    )
    extremes = np.tile([np.inf, -np.inf], (len(layout.elements), 2, 1))
    survived = np.ones(len(values), dtype=bool)
    # The bands over the residual force come from one batch. A linearised variance grows
    # without bound on a chaotic motion, which itself stays within the record's range.
    ceiling = np.array(law.output_range) ** 2
    settled = np.flatnonzero(np.isfinite(signals.y).any(axis=1)).max(initial=0)
    astray = np.outer(np.maximum(np.arange(len(signals.y)) - settled, 0) / task.fs, task.wander)
    lean = signals if task.settling else signals._replace(covariance_steps=0)
    batches = [values[first : first + WIDTH] for first in range(0, len(values), WIDTH)]
    runs = [extended.run(program, lean if i else signals, x) for i, x in enumerate(batches)]
    for chunks in zip(*runs, strict=True):
        motion = np.concatenate([chunk.watched for chunk in chunks], axis=2)
        readings = np.concatenate([chunk.mean for chunk in chunks], axis=2)
        survived &= np.abs(motion[:, :d]).max(axis=(0, 1)) < limit
        survived &= np.isfinite(readings).all(axis=(0, 1))
        paths = np.concatenate([readings, motion[:, :d], motion[:, 2 * d :]], axis=1)
        paths[:, p : p + d] -= origin.T
        for output, mass in layout.gauges.items():
            paths[:, p + d + output] -= origin[:, mass]
        mean = paths.mean(axis=2)
        low, high = np.quantile(paths, [0.025, 0.975], axis=2)
        extra = np.zeros_like(mean)
        variance = task.widening**2 * np.abs(chunks[0].variance.mean(axis=2))
        extra[:, :p] = Z95**2 * (np.fmin(variance, ceiling) + astray[chunks[0].rows] ** 2)
        below, above = (np.sqrt((edge - mean) ** 2 + extra) for edge in (low, high))
        result[:3, chunks[0].rows] = mean, mean - below, mean + above
        if task.rng:
            result[3:, chunks[0].rows] = np.moveaxis(paths, 2, 0)
        stretch = motion[:, : 2 * d].mean(axis=2).reshape(-1, 2, d) @ layout.incidence.T
        extremes[..., 0] = np.minimum(extremes[..., 0], stretch.min(axis=0).T)
        extremes[..., 1] = np.maximum(extremes[..., 1], stretch.max(axis=0).T)
    if task.rng and survived.all():
        drawn = [extended.draw(program, signals, batch, task.rng) for batch in batches]
        result[3:, :, :p] += task.widening * (np.vstack(drawn) - result[3:, :, :p])
        result[3:, :, :p] += task.rng.normal(size=(len(values), 1, p)) * astray
    return result, extremes, survived
