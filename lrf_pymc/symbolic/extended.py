"""A continuous-discrete extended Kalman filter, on `lanes.WIDTH` parameter vectors at once.

The mean follows the nonlinear equation by Runge-Kutta steps. The covariance follows its
linearisation. With no measurements, the filter is a simulation with its predictive variance.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lrf_pymc.compiled import lanes
from lrf_pymc.compiled.jit import jitted
from lrf_pymc.compiled.lanes import address, scratch, splat
from lrf_pymc.symbolic.tape import Tape

_CHUNK = 2048  # Rows at a time: the results stay in cache, and memory does not grow with N.


class Signals(NamedTuple):
    """A record as the filter takes it."""

    pieces: np.ndarray  # (N, degree + 1, inputs), from `hold.pieces`.
    y: np.ndarray  # (N, outputs), NaN where missing.
    dt: float
    substeps: int  # Runge-Kutta steps in a sample.
    covariance_steps: int  # Linearisations in a sample, which divide `substeps`; 0 for none.


class Chunk(NamedTuple):
    """Results for `rows`, with a last axis over parameter vectors. The next chunk reuses them."""

    rows: slice
    mean: np.ndarray  # (rows, outputs, vectors): the prediction of each measurement,
    variance: np.ndarray  # and its variance.
    watched: np.ndarray
    loglik: np.ndarray  # (vectors,), up to the end of this chunk.


def run(tape: Tape, signals: Signals, parameters: np.ndarray) -> Iterator[Chunk]:
    """Filter with each row of `parameters`, at most `lanes.WIDTH` of them."""
    count, width = parameters.shape
    n, p = len(tape.states), len(tape.outputs)
    registers = lanes.zeros(len(tape.initial))
    registers[:] = tape.initial[:, None]
    slots = registers[tape.first_parameter : tape.first_parameter + width]
    slots[:] = parameters[0][:, None]
    slots[:, :count] = parameters.T
    state, loglik = lanes.zeros(n + n * n), lanes.zeros(1)
    size = min(_CHUNK, len(signals.y))
    mean, variance, watched = (lanes.zeros(size, k) for k in (p, p, len(tape.watched)))
    pieces, y = _readonly(signals.pieces), _readonly(signals.y)
    timing = float(signals.dt), int(signals.substeps), int(signals.covariance_steps)
    for start in range(0, len(y), size):
        stop = min(start + size, len(y))
        _filter(
            tape, pieces, y, *timing, start, stop, registers, state, mean, variance, watched, loglik
        )
        kept = np.s_[: stop - start, :, :count]
        yield Chunk(
            slice(start, stop), mean[kept], variance[kept], watched[kept], loglik[0, :count]
        )


def _readonly(array: np.ndarray) -> np.ndarray:
    """One array type for every caller, so that the kernel compiles once."""
    array = np.ascontiguousarray(array, dtype=float).view()
    array.flags.writeable = False
    return array


@jitted
def _execute(code: np.ndarray, r: Any) -> None:
    """Run instructions on the registers. The numbers are positions in `tape.OPCODES`."""
    for i in range(len(code)):
        op, a, b = code[i, 0], r[code[i, 2]], r[code[i, 3]]
        if op == 0:
            value = a * b + r[code[i, 4]]
        elif op == 1:
            value = a * b
        elif op == 2:
            value = a + b
        elif op == 3:
            value = a - b
        elif op == 4:
            value = a / b
        elif op == 5:
            value = lanes.maximum(a, b)
        elif op == 6:
            value = lanes.minimum(a, b)
        elif op == 7:
            value = lanes.greater(a, b)
        elif op == 8:
            value = lanes.absolute(a)
        elif op == 9:
            value = lanes.sqrt(a)
        else:
            _transcendental(op, r, code[i, 1], code[i, 2], code[i, 3])
            continue
        r[code[i, 1]] = value


@jitted
def _transcendental(op: int, r: Any, target: int, a: int, b: int) -> None:
    if op == 10:
        r[target] = lanes.exp(r[a])
    elif op == 11:
        r[target] = lanes.log(r[a])
    elif op == 12:
        r[target] = lanes.sin(r[a])
    elif op == 13:
        r[target] = lanes.cos(r[a])
    else:
        r[target] = lanes.power(r[a], r[b])


@jitted
def _set_inputs(pieces: np.ndarray, row: int, s: Any, r: Any, first: int) -> None:
    last = pieces.shape[1] - 1
    for channel in range(pieces.shape[2]):
        value = splat(pieces[row, last, channel])
        for j in range(last - 1, -1, -1):
            value = value * s + pieces[row, j, channel]
        r[first + channel] = value


@jitted
def _transition(coupling: np.ndarray, slopes: Any, n: int, P: Any) -> None:
    """`P = Phi P Phi'`, with `Phi` the quartic Taylor polynomial of the sparse `slopes` = J h."""
    a, b = scratch(n * n), scratch(n * n)
    for _side in range(2):
        source = P
        for order in range(4, 0, -1):
            target = a if order % 2 == 0 else b
            for i in range(n * n):
                target[i] = P[i]
            for entry in range(len(coupling)):
                weight = slopes[entry] * (1.0 / order)
                to, at = np.intp(coupling[entry, 0]) * n, np.intp(coupling[entry, 1]) * n
                for j in range(n):
                    target[to + j] += weight * source[at + j]
            source = target
        for i in range(n):
            for j in range(n):
                P[j * n + i] = source[i * n + j]


@jitted
def _filter(
    tape: Tape,
    pieces: np.ndarray,
    y: np.ndarray,
    dt: float,
    substeps: int,
    covariance_steps: int,
    start: int,
    stop: int,
    registers: np.ndarray,
    state: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    watched: np.ndarray,
    loglik: np.ndarray,
) -> None:
    """Rows `start:stop`. `state` carries the mean (n) and covariance (n, n) between calls."""
    states, outputs, coupling, sensing = tape.states, tape.outputs, tape.coupling, tape.sensing
    drift, linearise, observe, watch = tape.drift, tape.linearise, tape.observe, tape.watch
    kept = tape.watched
    n, p = len(states), len(outputs)
    r, x, P = address(registers), address(state), address(state[n:])
    mean, variance, seen = address(means), address(variances), address(watched)
    total, slopes = scratch(n), scratch(len(coupling))
    trial, before, gain = scratch(n), scratch(n), scratch(n)
    if start == 0:
        _execute(tape.setup, r)
        for i in range(n):
            x[i], P[i * n + i] = r[states[i, 2]], r[states[i, 3]]
    # Whole samples of delay are shared by the lanes; each keeps its own fraction.
    whole = int(np.rint(registers[tape.delay, 0]))
    fraction = whole - r[tape.delay]
    h = dt / substeps
    block = substeps // max(covariance_steps, 1)
    misfit, spread = splat(0.0), splat(1.0)

    for t in range(start, stop):
        row = min(max(t - whole, 0), len(y) - 1)
        _set_inputs(pieces, row, fraction, r, n)
        for i in range(n):
            r[i] = x[i]
        _execute(observe, r)
        # The sensors' noises are independent, so they can update the state one at a time.
        for k in range(p):
            predicted, S = r[outputs[k, 0]], r[outputs[k, 2]]
            if covariance_steps:
                for i in range(n):
                    gain[i] = splat(0.0)
                for entry in range(outputs[k, 3], outputs[k, 4]):
                    at, slope = np.intp(sensing[entry, 0]), r[sensing[entry, 1]]
                    predicted += slope * (x[at] - r[at])
                    for i in range(n):
                        gain[i] += slope * P[at * n + i]
                for entry in range(outputs[k, 3], outputs[k, 4]):
                    S += r[sensing[entry, 1]] * gain[sensing[entry, 0]]
            mean[(t - start) * p + k], variance[(t - start) * p + k] = predicted, S
            if covariance_steps and not np.isnan(y[t, k]):
                precision, error = 1.0 / S, y[t, k] - predicted
                misfit += error * error * precision
                spread *= S / r[outputs[k, 1]]
                for i in range(n):
                    weight = gain[i] * precision
                    x[i] += weight * error
                    for j in range(i + 1):
                        P[i * n + j] = P[j * n + i] = P[i * n + j] - weight * gain[j]
        # One logarithm serves several rows; S / R >= 1 keeps their product in range.
        if t % (1 + 7 // max(p, 1)) == 0 or t == stop - 1:
            misfit += lanes.log(spread)
            spread = splat(1.0)
        if len(kept):
            for i in range(n):
                r[i] = x[i]
            _execute(watch, r)
            for k in range(len(kept)):
                seen[(t - start) * len(kept) + k] = r[kept[k]]

        for step in range(substeps):
            for i in range(n):
                r[i] = total[i] = x[i]
                if step % block == 0:
                    before[i] = x[i]
            for stage in range(4):
                if stage % 2:
                    _set_inputs(pieces, row, fraction + (step + (stage + 1) / 4) / substeps, r, n)
                _execute(drift, r)
                share, reach = h / (6.0 if stage % 3 == 0 else 3.0), h if stage == 2 else h / 2
                # A rate may be a state's own register, so none is overwritten until all are read.
                for i in range(n):
                    total[i] += share * r[states[i, 0]]
                    trial[i] = x[i] + reach * r[states[i, 0]]
                for i in range(n):
                    r[i] = trial[i]
            for i in range(n):
                x[i] = total[i]
            if covariance_steps and (step + 1) % block == 0:
                for i in range(n):
                    r[i] = 0.5 * (before[i] + x[i])
                _execute(linearise, r)
                for entry in range(len(coupling)):
                    slopes[entry] = h * block * r[coupling[entry, 2]]
                    if coupling[entry, 0] == coupling[entry, 1]:
                        # A stiff damper forgets the past; its Taylor series would explode.
                        slopes[entry] = lanes.maximum(slopes[entry], -1.6)
                for half in range(2):
                    for i in range(n):
                        P[i * n + i] += 0.5 * h * block * r[states[i, 1]]
                    if half == 0:
                        _transition(coupling, slopes, n, P)

    for k in range(p):
        count = 0
        for t in range(start, stop):
            count += not np.isnan(y[t, k])
        misfit += count * lanes.log(2 * np.pi * r[outputs[k, 1]])
    address(loglik)[0] -= 0.5 * misfit
