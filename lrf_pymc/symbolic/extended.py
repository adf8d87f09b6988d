"""A continuous-discrete extended Kalman filter, on `lanes.WIDTH` parameter vectors at once.

The mean follows the nonlinear equation by Runge-Kutta steps. The covariance follows its
linearisation. With no measurements, the filter is a simulation with its predictive variance.
Särkkä and Solin (2019), "Applied Stochastic Differential Equations", chapter 10.

Below, `x` (n) and `P` (n, n) are the mean and covariance, and `r` the tape's registers, of which
the first n are where its programs read the state. Only the lower triangle of `P` is kept.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lrf_pymc.compiled import lanes
from lrf_pymc.compiled.jit import jitted, uncached
from lrf_pymc.compiled.lanes import Lanes, Pointer, address, scratch, splat
from lrf_pymc.symbolic import routines
from lrf_pymc.symbolic.routines import MIDDLE, Code, call
from lrf_pymc.symbolic.tape import Tape

_CHUNK = 2048  # Rows at a time: the results stay in cache, and memory does not grow with N.
# A step of the filter: it owns no array, and is compiled into its caller.
_step = jitted(forceinline=True, _nrt=False)


class Signals(NamedTuple):
    """A record as the filter takes it."""

    # (N, degree + 1, inputs), from `hold.pieces`. For a delay to draw on, it may have more rows
    # than `y`, as many before as after.
    pieces: np.ndarray
    y: np.ndarray  # (N, outputs), NaN where missing.
    dt: float
    substeps: int  # Runge-Kutta steps in a sample.
    covariance_steps: int  # Linearisations in a sample, which divide `substeps`; 0 for none.
    start: float = 0.0  # The time of the first row.
    broken: bool = False  # The input jumps or bends at its samples, which a delay moves off y's.
    lead: int = 0  # The further rows of `pieces` that are run before the first of `y`.

    def unrolled(self) -> "Signals":
        """With those as rows that have no readings."""
        if not self.lead:
            return self
        y = np.pad(self.y, ((self.lead, 0), (0, 0)), constant_values=np.nan)
        return self._replace(y=y, start=self.start - self.lead * self.dt, lead=0)


class Chunk(NamedTuple):
    """Results for `rows`, with a last axis over parameter vectors. The next chunk reuses them."""

    rows: slice
    mean: np.ndarray  # (rows, outputs, vectors): the prediction of each measurement,
    variance: np.ndarray  # and its variance.
    watched: np.ndarray
    loglik: np.ndarray  # (vectors,), up to the end of this chunk.


class _Compiled(NamedTuple):
    """The addresses of a tape's `routines`, and how many lanes they are to run."""

    stage: int
    setup: int
    linearise: int
    observe: int
    watch: int
    transition: int  # 0 if its tables are to be followed.
    used: int


def uncompiled() -> bool:
    return uncached(_filter)


def chunks(rows: int) -> list[slice]:
    return [slice(start, min(start + _CHUNK, rows)) for start in range(0, rows, _CHUNK)]


def work(tape: Tape, signals: Signals) -> int:
    """Roughly the instructions in one pass over a record."""
    n, p = len(tape.states), len(tape.outputs)
    mean = 4 * signals.substeps * (len(tape.drift) + 2 * n)
    spread = signals.covariance_steps * (len(tape.linearise) + len(tape.transition.products))
    row = (1 + signals.broken) * (mean + spread * (not tape.certain))
    row += len(tape.observe) + p * n * n * (not tape.certain)
    return (signals.lead + len(signals.y)) * row


def run(
    tape: Tape, signals: Signals, parameters: np.ndarray, shocks: np.ndarray | None = None
) -> Iterator[Chunk]:
    """Filter with each row of `parameters`, at most `lanes.WIDTH` of them. A missing reading is
    taken to be `shocks` (N, outputs, vectors) sds above its prediction, if those are given."""
    count, width = parameters.shape
    n, p = len(tape.states), len(tape.outputs)
    driving, pattern = tape.first_parameter - n, tuple(map(tuple, tape.coupling[:, :2].tolist()))
    own = routines.compiled(*_programs(tape))
    spread = None if tape.certain else routines.transition(n, pattern)
    code = _Compiled(*own.addresses, spread.addresses[0] if spread else 0, count)  # type: ignore[call-arg]
    registers = lanes.zeros(own.end)
    registers[: len(tape.initial)] = tape.initial[:, None]
    slots = registers[tape.first_parameter : tape.first_parameter + width]
    slots[:] = parameters[0][:, None]
    slots[:, :count] = parameters.T
    work, loglik = lanes.zeros(routines.workspace(n, driving)), lanes.zeros(1)
    state = registers, work, lanes.zeros(spread.end if spread else tape.transition.size)
    lead, signals = signals.lead, signals.unrolled()
    size = min(_CHUNK, len(signals.y))
    mean, variance, watched = (lanes.zeros(size, k) for k in (p, p, len(tape.watched)))
    drawn = lanes.zeros(0 if shocks is None else size, p)
    pieces, y, dt, substeps, linearisations, time, broken, _ = signals
    linearisations *= not tape.certain
    timing = float(dt), int(substeps), int(linearisations), float(time), bool(broken)
    signals = Signals(_readonly(pieces), _readonly(y), *timing)
    results = mean, variance, watched, loglik
    for rows in chunks(lead):
        _filter(tape, code, signals, rows.start, rows.stop, state, drawn, results)
    for rows in chunks(len(y) - lead):
        kept = np.s_[: rows.stop - rows.start, :, :count]
        if shocks is not None:
            drawn[kept] = shocks[rows]
        _filter(tape, code, signals, lead + rows.start, lead + rows.stop, state, drawn, results)
        yield Chunk(rows, mean[kept], variance[kept], watched[kept], loglik[0, :count])


def _programs(tape: Tape) -> tuple:
    """The arguments of `routines.compiled`."""
    n, read = len(tape.states), (tape.outputs[:, :3], tape.sensing[:, 1])
    sizes = n, tape.first_parameter - n, len(tape.initial)
    others = (tape.setup, tape.setup[:, 1]), (tape.linearise, tape.coupling[:, 2])
    rest = *others, (tape.observe, *read), (tape.watch, tape.watched)
    return Code.of(tape.drift, tape.states[:, 0]), *sizes, *(Code.of(*each) for each in rest)


def draw(
    tape: Tape, signals: Signals, parameters: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(vectors, N, outputs): a joint draw of the readings for each row of `parameters`. Each
    reading is drawn given those before it, whether they were measured or drawn."""
    shocks = rng.standard_normal((*signals.y.shape, len(parameters)))
    readings = np.empty_like(shocks)
    for chunk in run(tape, signals, parameters, shocks):
        readings[chunk.rows] = chunk.mean + np.sqrt(chunk.variance) * shocks[chunk.rows]
    return np.moveaxis(readings, 2, 0)


def _readonly(array: np.ndarray) -> np.ndarray:
    """One array type for every caller, so that the filter compiles once."""
    array = np.ascontiguousarray(array, dtype=float).view()
    array.flags.writeable = False
    return array


@_step
def _copy(n: int, source: Pointer, target: Pointer) -> None:
    for i in range(n):
        target[i] = source[i]


@_step
def _set_inputs(pieces: np.ndarray, row: int, s: Lanes, r: Pointer, first: int) -> None:
    """The inputs at `s` samples after `row`."""
    last = pieces.shape[1] - 1
    for channel in range(pieces.shape[2]):
        value = splat(pieces[row, last, channel])
        for j in range(last - 1, -1, -1):
            value = value * s + pieces[row, j, channel]
        r[first + channel] = value


@_step
def _predict_mean(
    code: _Compiled, state: tuple, n: int, pieces: np.ndarray, row: int, s: Lanes, ds: Lanes
) -> None:
    """One Runge-Kutta step of `x' = f(x, u)`, over `ds` samples.

    The registers hold the inputs and the time at its start, `s`, and are left with those at
    its end.
    """
    r, work, signals = address(state[0]), address(state[1]), pieces.shape[2] + 1
    for half in range(1, 3):
        first = MIDDLE + (half - 1) * signals
        _set_inputs(pieces, row, s + 0.5 * half * ds, work, first)
        work[first + signals - 1] = r[n + signals - 1] + half * work[1]
    routines.step(code.stage, state[0], state[1], n, signals, code.used)
    for i in range(signals):
        r[n + i] = work[MIDDLE + signals + i]


@_step
def _predict_covariance(tape: Tape, code: _Compiled, state: tuple, h: Lanes) -> None:
    """`P = Phi (P + W h / 2) Phi' + W h / 2` for the diffusion `W`, with `Phi = exp(J h)` and `J`
    the Jacobian at the state in the registers. `P` heads the workspace of `tape.transition`."""
    states, coupling, plan, n = tape.states, tape.coupling, tape.transition, len(tape.states)
    r, P = address(state[0]), address(state[2])
    call(code.linearise, state[0], code.used)
    for entry in range(len(coupling)):
        slope = h * r[coupling[entry, 2]]
        if coupling[entry, 0] == coupling[entry, 1]:
            # A stiff damper forgets the past; its Taylor series would explode.
            slope = lanes.maximum(slope, -1.6)
        P[n * n + entry] = slope
    P[n * n + len(coupling)] = splat(1.0)
    for i in range(n):
        P[i * n + i] += 0.5 * h * r[states[i, 1]]
    if code.transition:
        call(code.transition, state[2], code.used)
    else:
        routines.carry_out(plan.sums, plan.products, plan.weights, P)
    for i in range(n):
        for j in range(i * n, i * n + i):
            P[j] = P[plan.result + j]
        P[i * n + i] = P[plan.result + i * n + i] + 0.5 * h * r[states[i, 1]]


@_step
def _forecast(tape: Tape, k: int, r: Pointer, x: Pointer, P: Pointer, gain: Pointer) -> tuple:
    """The mean `g + H (x - r)` and variance `H P H' + R` of output `k`, and `gain = P H'`.

    The output `g` and its slopes `H` are at `r`, the state before this row's measurements.
    """
    outputs, sensing, n = tape.outputs, tape.sensing, len(tape.states)
    predicted, S = r[outputs[k, 0]], r[outputs[k, 2]]
    for i in range(n):
        gain[i] = splat(0.0)
    for entry in range(outputs[k, 3], outputs[k, 4]):
        at, slope = np.intp(sensing[entry, 0]), r[sensing[entry, 1]]
        predicted += slope * (x[at] - r[at])
        for i in range(n):
            gain[i] += slope * P[at * n + i if i < at else i * n + at]
    for entry in range(outputs[k, 3], outputs[k, 4]):
        S += r[sensing[entry, 1]] * gain[sensing[entry, 0]]
    return predicted, S


@_step
def _condition(n: int, error: Lanes, S: Lanes, gain: Pointer, x: Pointer, P: Pointer) -> Lanes:
    """`x += gain error / S` and `P -= gain gain' / S`. Returns `error**2 / S`."""
    precision = 1.0 / S
    for i in range(n):
        weight = gain[i] * precision
        x[i] += weight * error
        for j in range(i + 1):
            P[i * n + j] -= weight * gain[j]
    return error * error * precision


@jitted(_nrt=False)
def _filter(
    tape: Tape,
    code: _Compiled,
    signals: Signals,
    start: int,
    stop: int,
    state: tuple,
    shocks: np.ndarray,
    results: tuple,
) -> None:
    """Rows `start:stop`, into the arrays of a `Chunk`. The `state` is the registers, a step's
    workspace and that of the transition, which carry `x` and `P` across calls."""
    pieces, y, dt, substeps, covariance_steps, time, broken, _ = signals
    outputs, kept, n, p = tape.outputs, tape.watched, len(tape.states), len(tape.outputs)
    registers, at = state[0], routines.state_at(pieces.shape[2] + 1)
    r, x, copy, P = (
        address(registers),
        address(state[1][at:]),
        state[1][at + n :],
        address(state[2]),
    )
    mean, variance, seen = address(results[0]), address(results[1]), address(results[2])
    before, gain = scratch(n), scratch(n)
    if start == 0:
        call(code.setup, registers, code.used)
        for i in range(n):
            x[i], P[i * n + i] = r[tape.states[i, 2]], r[tape.states[i, 3]]
        for entry in range(len(tape.covariances)):
            place = tape.covariances[entry, 0] * n + tape.covariances[entry, 1]
            P[np.intp(place)] = r[tape.covariances[entry, 2]]
    # Whole samples of delay are shared by the lanes; each keeps its own fraction.
    delay = registers[tape.delay, 0]
    delay = min(max(delay, -len(y)), len(y)) if np.isfinite(delay) else 0.0
    whole = int(np.ceil(delay - 1e-6) if broken else np.rint(delay))
    fraction, spare = whole - r[tape.delay], (len(pieces) - len(y)) // 2
    block = substeps // max(covariance_steps, 1)
    misfit, spread = splat(0.0), splat(1.0)

    for t in range(start, stop):
        row = min(max(t + spare - whole, 0), len(pieces) - 1)
        _set_inputs(pieces, row, fraction, r, n)
        r[n + pieces.shape[2]] = splat(time + t * dt)
        _copy(n, x, r)
        call(code.observe, registers, code.used)
        # The sensors' noises are independent, so they can update the state one at a time.
        for k in range(p):
            predicted, S = r[outputs[k, 0]], r[outputs[k, 2]]
            if covariance_steps:
                predicted, S = _forecast(tape, k, r, x, P, gain)
                if not np.isnan(y[t, k]):
                    misfit += _condition(n, y[t, k] - predicted, S, gain, x, P)
                    spread *= S / r[outputs[k, 1]]
                elif len(shocks):
                    error = lanes.sqrt(S) * address(shocks)[(t - start) * p + k]
                    _condition(n, error, S, gain, x, P)
            elif not np.isnan(y[t, k]):
                misfit += (y[t, k] - predicted) * (y[t, k] - predicted) / S
                spread *= S / r[outputs[k, 1]]
            mean[(t - start) * p + k], variance[(t - start) * p + k] = predicted, S
        # One logarithm serves several rows; S / R >= 1 keeps their product in range.
        if t % (1 + 7 // max(p, 1)) == 0 or t == stop - 1:
            misfit += lanes.log(spread)
            spread = splat(1.0)
        if len(kept):
            _copy(n, x, r)
            call(code.watch, registers, code.used)
            for k in range(len(kept)):
                seen[(t - start) * len(kept) + k] = r[kept[k]]

        _copy(n, x, address(copy))
        # A broken input is followed to its next sample, and then on from there.
        s, span = fraction, 1.0 - fraction if broken else splat(1.0)
        for leg in range(1 + broken):
            if leg:
                row = min(max(t + spare - whole + 1, 0), len(pieces) - 1)
                s, span = splat(0.0), fraction
                _set_inputs(pieces, row, s, r, n)
            ds = span * (1 / substeps)
            routines.set_length(address(state[1]), ds * dt)
            for first in range(0, substeps, block):
                _copy(n * (covariance_steps > 0), x, before)
                for step in range(first, first + block):
                    _predict_mean(code, state, n, pieces, row, s + step * ds, ds)
                if covariance_steps:
                    for i in range(n):
                        r[i] = 0.5 * (before[i] + x[i])
                    _predict_covariance(tape, code, state, ds * (dt * block))

    for k in range(p):
        count = 0
        for t in range(start, stop):
            count += not np.isnan(y[t, k])
        misfit += count * lanes.log(2 * np.pi * r[outputs[k, 1]])
    address(results[3])[0] -= 0.5 * misfit
