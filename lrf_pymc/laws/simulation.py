"""Free-run simulation of a law on a new input, with posterior bands."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from lrf_pymc.compiled.lanes import WIDTH
from lrf_pymc.dynamics import NOISE, OFFSET, Form, Instrument, Parameter, Point
from lrf_pymc.dynamics.instruments.delay import DELAY, Delay, Lag, advanced, breaks, lags
from lrf_pymc.dynamics.signals import Drive
from lrf_pymc.errors import LrfError
from lrf_pymc.laws import stepping
from lrf_pymc.laws.law import Law
from lrf_pymc.symbolic import extended, tape

#: A draw has blown up once it moves this many times farther than anything should.
_RUNAWAY = 1e3
_Z95 = 1.959964


@dataclass(frozen=True)
class Band:
    """A mean over posterior draws and its central 95% band."""

    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True)
class Simulation(Band):
    """What the sensors would read: (N,) for one, else (N, outputs).

    The band is predictive: it covers the parameters, the noise and the residual force.
    `true` is what flawless sensors would read, and `z` the displacement of every mass, with a
    sensor or without. Their bands cover the parameters only. Of `draws` draws, `diverged` blew
    up and were left out.
    """

    time: np.ndarray
    z: Band
    draws: int
    diverged: int
    warnings: tuple[str, ...]
    true: Band = Band(*np.empty((3, 0)))  # noqa: RUF009

    def rmse(self, measured: ArrayLike, skip: int = 0) -> np.ndarray:
        """Against a `measured` response, for each output, leaving out the first `skip` rows."""
        error = np.reshape(measured, self.mean.shape) - self.mean
        return np.sqrt(_mean(error[skip:] ** 2))

    def nmse(self, measured: ArrayLike, skip: int = 0) -> np.ndarray:
        """The mean squared error, in percent of the variance of `measured`, after `skip` rows."""
        return nmse(np.reshape(measured, self.mean.shape)[skip:], self.mean[skip:])


@np.errstate(all="ignore")
def _mean(x: np.ndarray) -> np.ndarray:
    return np.nansum(x, axis=0) / np.sum(~np.isnan(x), axis=0)


@np.errstate(all="ignore")
def nmse(measured: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """Each column's mean squared error, in percent of its variance. Gaps are left out."""
    return 100 * _mean((measured - estimate) ** 2) / _mean((measured - _mean(measured)) ** 2)


def simulate(
    law: Law,
    u: np.ndarray,
    fs: float,
    *,
    initial_state: ArrayLike | None = None,
    settle: np.ndarray | None = None,
    periodic: bool = False,
    draws: int = 96,
    stride: int = 1,
    record: int = 0,
) -> Simulation:
    """Run the law on `u` (N, inputs) from rest, or from `initial_state`.

    `settle` (rows, outputs) is the start of the measured response, which then sets the state.
    If `periodic`, `u` is one period, and the result is the period after a first one.
    The response, in `settle` and in the result, is at every `stride`-th row of `u`. It has the
    noise and the offsets of this `record` of the fit.
    """
    form, layout = _on_a_new_record(law.form, law.mean, fs), law.form.layout
    d, p, rows = layout.n_masses, len(layout.sensors), len(u)
    if sum([initial_state is not None, settle is not None, periodic]) > 1:
        raise LrfError("Give only one of an initial state, settling rows and a periodic input.")
    picks = np.linspace(0, len(law.draws) - 1, min(draws, len(law.draws))).astype(int)
    table = {parameter: x[picks] for parameter, x in law.in_record(record).items()}
    for part in law.form.having(Instrument):
        if not (part.recurs or part.on_input):
            noise = NOISE.at(layout, part.channel)
            table[noise] = table[noise] + part.scatter(table)
    state = np.zeros(len(form.motion))
    if initial_state is not None:
        given = np.asarray(initial_state, dtype=float).ravel()
        if len(given) not in (2 * d, len(state)) or not np.isfinite(given).all():
            raise LrfError(
                f"The initial state needs a number for each of {', '.join(form.motion)}."
            )
        state[: len(given)] = given
    table |= {first: np.full(len(picks), x) for first, x in zip(form.initial, state, strict=True)}
    if initial_state is None:
        table |= _at_rest(law, table)

    lead = rows if periodic else 0
    u = np.vstack([u, u, u[:64]]) if periodic else u
    y = np.full((lead + rows, p), np.nan)
    clock, substeps, linearisations = stepping.for_simulation(law.clock, form, law.mean, fs)
    reach, widths = np.ptp(law.ranges, axis=2).max(axis=0), np.zeros(0)
    late = lags(form.parts, p)
    if settle is None:
        clock = clock._replace(reach=())
    else:
        y[: stride * len(settle) : stride] = settle
        y = np.column_stack(list(map(advanced, y.T, late)))
        widths = np.repeat([*reach, reach[0]], [d, d, len(state) - 2 * d]) / 4
        for output, mass in layout.origins.items():
            offset = table.get(OFFSET.at(layout, output), np.zeros(len(picks)))
            table[form.initial[mass]] = np.nan_to_num(y[0, output] - offset) * form.static_gain(
                output
            )
    system = form.equations(clock, list(widths**2), watch=("z", "v", "ideal"))
    pieces = Drive(u, fs).pieces(system.inputs, form.hold, bool(form.having(Delay)))  # type: ignore[arg-type]
    pieces = pieces[: len(pieces) - len(u) + len(y)]
    program, values = tape.assemble(system), np.column_stack([table[x] for x in form.parameters()])
    timing = 1 / fs, substeps, linearisations, 0.0, breaks(form.parts, form.hold)
    signals = extended.Signals(pieces, y, *timing)
    limit = _RUNAWAY * np.abs(law.ranges[:, 0]).max()

    alive = np.ones(len(values), dtype=bool)
    while True:
        outputs, extremes, survived = _bands(program, signals, values[alive], law, limit)
        if survived.all():
            break
        alive[alive] = survived
        if not alive.any():
            raise LrfError(
                f"All {len(alive)} draws of the law blow up on this input: check its units, "
                "or fit on a record that is driven at least as hard."
            )

    notes = []
    if lost := int(np.sum(~alive)):
        notes.append(
            f"{lost} of {len(alive)} posterior draws blew up and are left out, so the band is "
            "too narrow. Fit on a record that is driven at least as hard as this input."
        )
    beyond = np.max((extremes - law.ranges) * [-1, 1], axis=2)
    excess = float((2 * beyond / np.ptp(law.ranges, axis=2)).max())
    surface = any(force.term.in_surface for force in form.forces())
    if excess > (0.02 if surface else 0.5):
        what = "A surface knows nothing" if surface else "The law is untested"
        notes.append(
            f"The simulation extrapolates: it moves {excess:.0%} beyond the fitted record. "
            f"{what} out there, so fit on a record that is driven harder."
        )
    for k, count in enumerate(late):
        outputs[..., k] = outputs[:, np.clip(np.arange(len(y)) - count, 0, len(y) - 1), k]
    for part in form.having(Instrument):
        if not part.on_input:
            outputs[..., part.channel] = part.limit(outputs[..., part.channel], table)
            if isinstance(part, Delay) and law.mean[DELAY] > 0:
                fraction = law.mean[DELAY] * fs - part.order
                # The equations delayed the input, and so the motion, by what is the sensors' lag.
                for band, column in np.ndindex(3, p + d):
                    path = outputs[band, :, p + column]
                    path[:] = ndimage.shift(path, -fraction, order=5, mode="nearest")
    sensed, masses, true = (
        [part[:, 0] if part.shape[1] == 1 else part for part in outputs[:, lead::stride, columns]]
        for columns in (slice(p), slice(p, p + d), slice(p + d, None))
    )
    time = np.arange(0, rows, stride) / fs
    return Simulation(*sensed, time, Band(*masses), len(alive), lost, tuple(notes), Band(*true))  # type: ignore[call-arg]


def _at_rest(law: Law, table: dict[Parameter, np.ndarray]) -> dict[Parameter, np.ndarray]:
    """Rest is at z = 0, unless a lone mass never went there and did reach its sensor's zero."""
    layout, (low, high) = law.form.layout, law.ranges[0, 0]
    for output in layout.origins if layout.single else ():
        zero = -table.get(OFFSET.at(layout, output), np.zeros(1)) * law.form.static_gain(output)
        visited = [abs(z - (low + high) / 2) < 0.55 * (high - low) for z in (0.0, zero.mean())]
        if visited == [False, True]:
            return {law.form.initial[0]: zero}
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


def _bands(
    program: tape.Tape, signals: extended.Signals, values: np.ndarray, law: Law, limit: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(3, N, readings + masses + true outputs) bands, the motion's extremes, and who survived."""
    layout = law.form.layout
    d, p = layout.n_masses, len(layout.sensors)
    result = np.empty((3, len(signals.y), 2 * p + d))
    extremes = np.tile([np.inf, -np.inf], (len(layout.elements), 2, 1))
    survived = np.ones(len(values), dtype=bool)
    # The bands over the residual force come from one batch. A linearised variance grows
    # without bound on a chaotic motion, which itself stays within the record's range.
    ceiling = np.array(law.output_range) ** 2
    settling = bool(np.isfinite(signals.y[:1000]).any())
    lean = signals if settling else signals._replace(covariance_steps=0)
    runs = [
        extended.run(program, lean if first else signals, values[first : first + WIDTH])
        for first in range(0, len(values), WIDTH)
    ]
    with np.errstate(all="ignore"):
        for chunks in zip(*runs, strict=True):
            motion = np.concatenate([chunk.watched for chunk in chunks], axis=2)
            readings = np.concatenate([chunk.mean for chunk in chunks], axis=2)
            survived &= np.abs(motion[:, :d]).max(axis=(0, 1)) < limit
            survived &= np.isfinite(readings).all(axis=(0, 1))
            paths = np.concatenate([readings, motion[:, :d], motion[:, 2 * d :]], axis=1)
            mean = paths.mean(axis=2)
            low, high = np.quantile(paths, [0.025, 0.975], axis=2)
            extra = np.zeros_like(mean)
            extra[:, :p] = _Z95**2 * np.fmin(np.abs(chunks[0].variance.mean(axis=2)), ceiling)
            below, above = (np.sqrt((edge - mean) ** 2 + extra) for edge in (low, high))
            result[:, chunks[0].rows] = mean, mean - below, mean + above
            stretch = motion[:, : 2 * d].mean(axis=2).reshape(-1, 2, d) @ layout.incidence.T
            extremes[..., 0] = np.minimum(extremes[..., 0], stretch.min(axis=0).T)
            extremes[..., 1] = np.maximum(extremes[..., 1], stretch.max(axis=0).T)
    return result, extremes, survived
