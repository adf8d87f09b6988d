"""A continuous-discrete extended Kalman filter, on `lanes.WIDTH` parameter vectors at once.

The mean follows the nonlinear equation by Runge-Kutta steps. The covariance follows its
linearisation. With no measurements, the filter is a simulation with its predictive variance.
Särkkä and Solin (2019), "Applied Stochastic Differential Equations", chapter 10.

Below, `x` (n) and `P` (n, n) are the mean and covariance, and `r` the tape's registers, of which
the first n are where its programs read the state.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lrf_pymc.compiled import lanes
from lrf_pymc.compiled.jit import jitted
from lrf_pymc.compiled.lanes import Lanes, Pointer, address, scratch, splat
from lrf_pymc.symbolic import stride
from lrf_pymc.symbolic.interpreter import carry_out, execute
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


class Chunk(NamedTuple):
    """Results for `rows`, with a last axis over parameter vectors. The next chunk reuses them."""

    rows: slice
    mean: np.ndarray  # (rows, outputs, vectors): the prediction of each measurement,
    variance: np.ndarray  # and its variance.
    watched: np.ndarray
    loglik: np.ndarray  # (vectors,), up to the end of this chunk.


def chunks(rows: int) -> list[slice]:
    return [slice(start, min(start + _CHUNK, rows)) for start in range(0, rows, _CHUNK)]


def work(tape: Tape, signals: Signals) -> int:
    """Roughly the instructions in one pass over a record."""
    n, p = len(tape.states), len(tape.outputs)
    mean = 4 * signals.substeps * (len(tape.drift) + 2 * n)
    spread = signals.covariance_steps * (len(tape.linearise) + len(tape.transition.products))
    row = (1 + signals.broken) * (mean + spread * (not tape.certain))
    return len(signals.y) * (row + len(tape.observe) + p * n * n * (not tape.certain))


def run(
    tape: Tape, signals: Signals, parameters: np.ndarray, shocks: np.ndarray | None = None
) -> Iterator[Chunk]:
    """Filter with each row of `parameters`, at most `lanes.WIDTH` of them. A missing reading is
    taken to be `shocks` (N, outputs, vectors) sds above its prediction, if those are given."""
    count, width = parameters.shape
    n, p = len(tape.states), len(tape.outputs)
    registers = lanes.zeros(len(tape.initial))
    registers[:] = tape.initial[:, None]
    slots = registers[tape.first_parameter : tape.first_parameter + width]
    slots[:] = parameters[0][:, None]
    slots[:, :count] = parameters.T
    state, loglik = lanes.zeros(n + tape.transition.size), lanes.zeros(1)
    size = min(_CHUNK, len(signals.y))
    mean, variance, watched = (lanes.zeros(size, k) for k in (p, p, len(tape.watched)))
    drawn = lanes.zeros(0 if shocks is None else size, p)
    pieces, y, dt, substeps, linearisations, time, broken = signals
    linearisations *= not tape.certain
    timing = float(dt), int(substeps), int(linearisations), float(time), bool(broken)
    signals = Signals(_readonly(pieces), _readonly(y), *timing)
    code = stride.compiled(tape, len(y) * substeps)
    native = (code.addresses[0], lanes.zeros(code.end)) if code else (0, lanes.zeros(0))
    for start, stop in ((rows.start, rows.stop) for rows in chunks(len(y))):
        kept = np.s_[: stop - start, :, :count]
        if shocks is not None:
            drawn[kept] = shocks[start:stop]
        results = mean, variance, watched, loglik
        _filter(tape, signals, start, stop, registers, state, drawn, results, native)
        yield Chunk(
            slice(start, stop), mean[kept], variance[kept], watched[kept], loglik[0, :count]
        )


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
    tape: Tape, pieces: np.ndarray, row: int, s: Lanes, ds: Lanes, h: Lanes, r: Pointer, x: Pointer
) -> None:
    """One classical Runge-Kutta step of `x' = f(x, u)`, over `h` seconds or `ds` samples.

    The registers hold the inputs and the time at its start, `s`, and are left with those at
    its end.
    """
    states, n = tape.states, len(tape.states)
    total, trial = scratch(n), scratch(n)
    for i in range(n):
        r[i] = total[i] = x[i]
    for stage in range(4):
        if stage % 2:
            _set_inputs(pieces, row, s + (stage + 1) / 4 * ds, r, n)
            r[n + pieces.shape[2]] += 0.5 * h
        execute(tape.drift, r)
        share, reach = h * (1 / 6 if stage % 3 == 0 else 1 / 3), h * (1.0 if stage == 2 else 0.5)
        # A rate may be a state's own register, so none is overwritten until all are read.
        for i in range(n):
            total[i] += share * r[states[i, 0]]
            trial[i] = x[i] + reach * r[states[i, 0]]
        _copy(n, trial, r)
    _copy(n, total, x)


@_step
def _stride(
    code: int, arrays: tuple, n: int, pieces: np.ndarray, row: int, s: Lanes, ds: Lanes, h: Lanes
) -> None:
    """`_predict_mean`, by the machine code of `stride.step_of`, which says what `arrays` are."""
    r, x, work = address(arrays[0]), address(arrays[1]), address(arrays[2])
    signals = pieces.shape[2] + 1
    work[0] = h
    for half in range(1, 3):
        _set_inputs(pieces, row, s + 0.5 * half * ds, work, 1 + (half - 1) * signals)
        work[half * signals] = r[n + signals - 1] + 0.5 * half * h
    places = arrays[0].ctypes.data, arrays[1].ctypes.data, arrays[2].ctypes.data
    stride.take(code, places, lanes.WIDTH)
    for i in range(signals):
        r[n + i] = work[1 + signals + i]
    for i in range(n):
        x[i] = work[1 + 2 * signals + i]


@_step
def _predict_covariance(tape: Tape, h: Lanes, r: Pointer, P: Pointer) -> None:
    """`P = Phi (P + W h / 2) Phi' + W h / 2` for the diffusion `W`, with `Phi = exp(J h)` and `J`
    the Jacobian at the state in the registers. `P` heads the workspace of `tape.transition`."""
    states, coupling, n = tape.states, tape.coupling, len(tape.states)
    execute(tape.linearise, r)
    for entry in range(len(coupling)):
        slope = h * r[coupling[entry, 2]]
        if coupling[entry, 0] == coupling[entry, 1]:
            # A stiff damper forgets the past; its Taylor series would explode.
            slope = lanes.maximum(slope, -1.6)
        P[n * n + entry] = slope
    P[n * n + len(coupling)] = splat(1.0)
    for half in range(2):
        for i in range(n):
            P[i * n + i] += 0.5 * h * r[states[i, 1]]
        if half == 0:
            carry_out(tape.transition.sums, tape.transition.products, tape.transition.weights, P)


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
            gain[i] += slope * P[at * n + i]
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
            P[i * n + j] = P[j * n + i] = P[i * n + j] - weight * gain[j]
    return error * error * precision


@jitted
def _filter(
    tape: Tape,
    signals: Signals,
    start: int,
    stop: int,
    registers: np.ndarray,
    state: np.ndarray,
    shocks: np.ndarray,
    results: tuple,
    native: tuple,
) -> None:
    """Rows `start:stop`, into the arrays of a `Chunk`. `state` carries `x` and `P` across calls.
    `native` is the address of any compiled step, and its workspace."""
    pieces, y, dt, substeps, covariance_steps, time, broken = signals
    outputs, kept, n, p = tape.outputs, tape.watched, len(tape.states), len(tape.outputs)
    r, x, P = address(registers), address(state), address(state[n:])
    mean, variance, seen = address(results[0]), address(results[1]), address(results[2])
    before, gain = scratch(n), scratch(n)
    if start == 0:
        execute(tape.setup, r)
        for i in range(n):
            x[i], P[i * n + i] = r[tape.states[i, 2]], r[tape.states[i, 3]]
        for entry in range(len(tape.covariances)):
            at = tape.covariances[entry, 0] * n + tape.covariances[entry, 1]
            P[np.intp(at)] = r[tape.covariances[entry, 2]]
    # Whole samples of delay are shared by the lanes; each keeps its own fraction.
    delay = registers[tape.delay, 0]
    delay = min(max(delay, -len(y)), len(y)) if np.isfinite(delay) else 0.0
    whole = int(np.ceil(delay - 1e-6) if broken else np.rint(delay))
    fraction, lead = whole - r[tape.delay], (len(pieces) - len(y)) // 2
    block = substeps // max(covariance_steps, 1)
    misfit, spread = splat(0.0), splat(1.0)

    for t in range(start, stop):
        row = min(max(t + lead - whole, 0), len(pieces) - 1)
        _set_inputs(pieces, row, fraction, r, n)
        r[n + pieces.shape[2]] = splat(time + t * dt)
        _copy(n, x, r)
        execute(tape.observe, r)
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
            execute(tape.watch, r)
            for k in range(len(kept)):
                seen[(t - start) * len(kept) + k] = r[kept[k]]

        # A broken input is followed to its next sample, and then on from there.
        s, span = fraction, 1.0 - fraction if broken else splat(1.0)
        for leg in range(1 + broken):
            if leg:
                row = min(max(t + lead - whole + 1, 0), len(pieces) - 1)
                s, span = splat(0.0), fraction
                _set_inputs(pieces, row, s, r, n)
            ds = span * (1 / substeps)
            for step in range(substeps):
                if step % block == 0:
                    _copy(n, x, before)
                if native[0]:
                    arrays = registers, state, native[1]
                    _stride(native[0], arrays, n, pieces, row, s + step * ds, ds, ds * dt)
                else:
                    _predict_mean(tape, pieces, row, s + step * ds, ds, ds * dt, r, x)
                if covariance_steps and (step + 1) % block == 0:
                    for i in range(n):
                        r[i] = 0.5 * (before[i] + x[i])
                    _predict_covariance(tape, ds * (dt * block), r, P)

    for k in range(p):
        count = 0
        for t in range(start, stop):
            count += not np.isnan(y[t, k])
        misfit += count * lanes.log(2 * np.pi * r[outputs[k, 1]])
    address(results[3])[0] -= 0.5 * misfit
