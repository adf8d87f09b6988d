"""How well an equation predicts stretches of the record that it was not fitted to.

The record is cut into stretches of several cycles. The equation is refitted without every other
one, and predicts each of those from the input and from the measurements before it. Then the two
halves change places.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrf_pymc.compiled.threads import in_parallel
from lrf_pymc.dynamics import CONSTANT, LINEAR, NOISE, Force, Form, Instrument, Offset, Point
from lrf_pymc.dynamics.disturbances import RESIDUAL, Residual, Slack
from lrf_pymc.dynamics.instruments.input_noise import InputNoise
from lrf_pymc.dynamics.modes import Stirring
from lrf_pymc.laws.bands import Z95
from lrf_pymc.laws.law import Validation
from lrf_pymc.refinement.optimise import Mode, maximise
from lrf_pymc.refinement.posterior import Posterior
from lrf_pymc.refinement.problem import Problem, first_guess, modal_values

#: A stretch is so many cycles long, unless a record would then have fewer than `_FEWEST`.
CYCLES, _FEWEST = 12, 8
#: A prediction that has blown up counts as an error of so many sds of the response.
_LOST = 10.0


class Trial(NamedTuple):
    """Of the records end to end, as (rows, outputs), in units of each response's sd. The errors
    are NaN where no sample was held out."""

    errors: np.ndarray
    variance: np.ndarray  # As the model expects it,
    noise: np.ndarray  # and the part of that which is the instruments'.
    stretch: np.ndarray  # (rows,)

    @property
    def nmse(self) -> float:
        return float(100 * np.nanmean(self.errors**2))

    @property
    def noise_nmse(self) -> float:
        return float(100 * np.mean(self.noise[np.isfinite(self.errors)]))

    @property
    def widening(self) -> list[float]:
        """A split conformal calibration of the band (Lei and others, 2018), never narrower."""
        with np.errstate(all="ignore"):
            sizes = (np.abs(self.errors) / np.sqrt(self.variance)).T
        seen = (x[np.isfinite(x)] for x in sizes)
        return [max(float(np.quantile(x, 0.95)) / Z95, 1.0) if len(x) else 1.0 for x in seen]

    @property
    def squares(self) -> np.ndarray:
        """The sum of the squared errors in each stretch."""
        return np.bincount(self.stretch + 1, np.nansum(self.errors**2, 1))[1:]

    def beats(self, other: "Trial") -> bool:
        """By a tenth of the error, and in log error by two standard errors over the stretches."""
        own, others = self.squares, other.squares
        gains = np.log(others[own * others > 0] / own[own * others > 0])
        clear = len(gains) > 1 and gains.mean() > 2 * gains.std() / len(gains) ** 0.5
        return bool(self.nmse < 0.9 * other.nmse and clear)

    def matches(self, other: "Trial") -> bool:
        """Unbeaten, and within the one standard error of Breiman and others (1984)."""
        losses = self.squares - other.squares
        return bool(losses.mean() <= losses.std() / len(losses) ** 0.5) and not other.beats(self)


def stretches(problem: Problem) -> list[np.ndarray]:
    """A number for each row of each record. The opening, which sets the state, has -1."""
    found, first = [], 0
    for record in problem.data.records:
        rows = CYCLES * 2 * np.pi / problem.estimate.omega / record.dt
        length = max(int(min(rows, len(record) / (_FEWEST + 0.5))), 2)
        number = (np.arange(len(record)) - length // 2) // length
        number = np.minimum(number, max(round(len(record) / length - 1.5), 0))
        found.append(np.where(number < 0, -1, first + number))
        first += number[-1] + 1
    return found


def trial(mode: Mode, cores: int | None = 1) -> Trial:
    return mode.posterior.remembered("trial", mode.x, lambda: _trial(mode, cores))


def _trial(mode: Mode, cores: int | None, held: Point | None = None) -> Trial:
    posterior, form = mode.posterior, mode.form
    problem = posterior.problem
    data, numbers = problem.data, stretches(problem)
    tables = [np.full((3, *record.y.shape), np.nan) for record in data.records]

    def predict(half: int) -> None:
        hidden = [(number >= 0) & (number % 2 == half) for number in numbers]
        without = replace(problem, data=replace(data, hidden=hidden))
        halved, taut = (
            Posterior(without, each, posterior.subdivision, held, like=posterior)
            for each in (form, form if form.free else form.changed(drop=form.having(Slack)))
        )
        refitted = maximise(halved, [mode.point], tolerance=0.5, rounds=4)
        for index, rows in enumerate(hidden):
            mean, variance = halved.predictions(refitted.x, index)
            quiet = _quiet(refitted, index)
            noise = taut.predictions(taut.coordinates(quiet), index)[1]
            for k in range(noise.shape[1]) if form.free else ():
                # A simulation's noise may have been fixed at the size of all its errors.
                key = NOISE.at(form.layout, k).in_record(index, len(hidden))
                excess = (refitted.point[key] - quiet[key]) / data.averaged
                noise[:, k] -= excess * (key not in taut.free)
            y, scale = data.aligned(form, index), data.variances[index]
            with np.errstate(all="ignore"):
                errors = np.fmax(np.fmin((y - mean) / np.sqrt(scale), _LOST), -_LOST) + 0 * y
                found = np.array([errors, variance / scale, np.fmin(noise / scale, 1.0)])
            tables[index][:, rows] = found[:, rows]

    in_parallel(predict, range(2), cores)
    errors, variance, noise = np.concatenate(tables, axis=1)
    return Trial(errors, variance, noise, np.concatenate(numbers))


def _quiet(mode: Mode, index: int) -> Point:
    """Without the allowances for a wrong law: the residual force is only what a noisy input
    leaves, and the white noise no more than the record's spectrum can hold."""
    point, problem, layout = mode.point, mode.posterior.problem, mode.form.layout
    count, estimate = len(problem.data.records), problem.estimate
    noisy = (
        point[part.parameters[0].in_record(index, count)] for part in mode.form.having(InputNoise)
    )
    left = np.sqrt(sum(sd**2 for sd in noisy) * estimate.omega * estimate.dt)
    point |= {
        key: min(x, 1.2 * left + 1e-6 * x) for key, x in point.items() if key.kind == RESIDUAL
    }
    for k, floor in enumerate(problem.data.noise[index]):
        key = NOISE.at(layout, k).in_record(index, count)
        point[key] = min(point[key], 1.5 * floor * problem.data.averaged)
    return point


def at_length(form: Form, cycles: int, kept: set[tuple]) -> Form:
    """The form that leaves its law to itself for some `cycles`. Of the flaws that are random
    processes, which would take up the law's errors again, only those in `kept` slots stay."""
    random = [part for part in form.having(Instrument) if part.random and part.slot not in kept]
    unknown = [Residual(form.layout), *form.having(Slack), *form.having(Stirring)]
    return form.changed([Slack(form.layout, cycles)], [*random, *unknown])


def validate(mode: Mode, strained: bool, cores: int | None) -> tuple[Validation, np.ndarray]:
    """With the errors along the whole main record, in its own units."""
    own, data = trial(mode, cores), mode.posterior.problem.data
    seen = np.isfinite(own.errors)
    coverage = np.mean((own.errors**2 <= Z95**2 * own.variance)[seen])
    linear = _linear(mode, cores).nmse if mode.form.nonlinear() else own.nmse
    figures = own.nmse, linear, float(coverage), own.noise_nmse
    errors = np.full(data.whole[data.main].y.shape, np.nan)
    each = np.split(own.errors, np.cumsum([len(record) for record in data.records]))
    errors[data.rows] = each[data.main] * np.sqrt(data.variances[data.main])
    strained |= bool(mode.form.horizon)
    wander = _wander(mode, own) if strained and not mode.form.sprung else None
    return Validation(*figures, strained, data.ambient, own.widening, wander), errors


def _wander(mode: Mode, own: Trial) -> list[float]:
    """A wrong law's mean force errs by an amount that depends on the motion, and with no spring
    that carries a mass away at a steady speed. This is the rms of that speed over the stretches."""
    form, data = mode.form, mode.posterior.problem.data
    lengths, rows = [len(record) for record in data.records], np.arange(len(own.stretch))
    began = np.maximum.accumulate(rows * (np.diff(own.stretch, prepend=-1) != 0))
    elapsed = (rows - began) * np.repeat([record.dt for record in data.records], lengths)
    excess = (own.errors**2 - own.noise) * np.repeat(data.variances, lengths, axis=0)
    squares = np.nansum(excess, axis=0) / (elapsed**2 @ np.isfinite(excess) + 1e-300)
    return [
        float(np.sqrt(max(square, 0.0))) if k in form.layout.gauges and form.static_gain(k) else 0.0
        for k, square in enumerate(squares)
    ]


def _linear(mode: Mode, cores: int | None) -> Trial:
    """Of springs and dampers behind the same instruments, fitted to predict as far ahead."""
    layout, problem = mode.form.layout, mode.posterior.problem
    forces = [Force(layout, e, term) for e in range(len(layout.elements)) for term in LINEAR]
    loads = [force for force in mode.form.forces() if force.term == CONSTANT]
    form = mode.form.straightened().changed(drop=mode.form.forces()).changed(forces)
    form = form.changed(loads if not form.having(Offset) else ())
    flaws = [part for part in form.having(Instrument) if not isinstance(part, Offset)]
    kinds = {key.kind for part in flaws for key in part.parameters}
    held = {key: x for key, x in mode.point.items() if key.kind in kinds}
    if not (problem.data.ambient or form.free):
        form = at_length(form, CYCLES, {part.slot for part in flaws})
    guess = first_guess(problem, form, problem.estimate.centre) | modal_values(form, mode.point)
    noises = [key for key in guess if key.kind == NOISE]
    spread = problem.data.variances[problem.data.main] * problem.data.averaged
    starts = [guess | {key: share * spread[key.entry] for key in noises} for share in (0.01, 0.3)]
    starts += [mode.point | {key: starts[0][key] for key in noises}] * form.free
    fitted = maximise(Posterior(problem, form, 1, held, near=held), [guess, *starts], 0.5)
    return _trial(fitted, cores, held)
