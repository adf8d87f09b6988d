"""The extended filter as three maps of one vector, each written out as expressions.

They are the steps of `extended`, run on expressions in place of numbers. A tape holds only values,
so their derivatives are those of what the filter really computes, with every ramp and every
Jacobian in it. The vector is `[log p(row), x, x at the last linearisation, P's lower triangle]`.
"""

from collections.abc import Sequence
from math import pi
from typing import NamedTuple

import numpy as np

from lrf_pymc.symbolic.expression import ONE, ZERO, Node, apply, variable, wrap
from lrf_pymc.symbolic.instructions import run_symbolically
from lrf_pymc.symbolic.tape import Tape


class Plan(NamedTuple):
    """What a compiled filter is specialised to. The first three are as in `extended.Signals`."""

    substeps: int
    linearisations: int
    broken: bool
    parameters: int  # Of the tape. After them come the sampling interval and the first time.
    degree: int  # Of the inputs' polynomials.
    spare: int  # Their rows beyond each end of the record.
    known: tuple[int, ...] = ()  # The parameters whose slopes are not wanted, and come out as 0.


def _symbols(kind: str, count: int) -> list[Node]:
    return [variable((kind, index)) for index in range(count)]


class Maps:
    """Their variables are `(kind, index)`: a "parameter", or an entry of the "vector", of the
    inputs' "piece" or of the "row". That holds its number, the leg, the step, each reading, and
    then whether each was observed."""

    def __init__(self, tape: Tape, plan: Plan) -> None:
        self._tape, self._plan = tape, plan
        n, p = len(tape.states), len(tape.outputs)
        inputs = tape.first_parameter - n - 1
        # The entries of `P` that the vector has.
        self._lower = np.tril_indices(0 if tape.certain else n)
        self.size = 1 + 2 * n + len(self._lower[0])
        self.piece, self.row = (plan.degree + 1) * inputs, 3 + 2 * p
        *parameters, self._dt, began = _symbols("parameter", plan.parameters + 2)
        first = [*[ZERO] * tape.first_parameter, *parameters]
        self._r = run_symbolically(tape.setup, list(map(wrap, tape.initial)), first)
        self._pieces = np.array(_symbols("piece", self.piece)).reshape(plan.degree + 1, inputs)
        row, leg, self._step, *self._y = _symbols("row", self.row)
        vector = _symbols("vector", self.size)
        self._x, self._before = vector[1 : 1 + n], vector[1 + n : 1 + 2 * n]
        self._P = np.full((n, n), ZERO)
        self._P[self._lower] = self._P.T[self._lower] = vector[1 + 2 * n :]

        delay = self._r[tape.delay]
        #: The whole samples of the inputs' delay.
        self.whole = apply("ceil", delay - (1e-6 if plan.broken else 0.5))
        self._fraction, self._time = self.whole - delay, began + row * self._dt
        # A broken input is followed to its next sample, and on the second leg from there.
        leg = leg * float(plan.broken)
        span = 1.0 - self._fraction + leg * (2.0 * self._fraction - 1.0) if plan.broken else ONE
        self._leg, self._ds = leg, span * (1 / plan.substeps)

    def _vector(self, loglik: Node, x: Sequence, before: Sequence, P: np.ndarray) -> list[Node]:
        return [loglik, *x, *before, *P[self._lower]]

    def _at(self, code: np.ndarray, x: Sequence[Node], samples: Node) -> list[Node]:
        """Run a program at the state `x`, so many `samples` into the leg."""
        s, inputs = (1.0 - self._leg) * self._fraction + samples, self._pieces[-1]
        for coefficients in self._pieces[-2::-1]:
            inputs = [value * s + c for value, c in zip(inputs, coefficients, strict=True)]
        time = self._time + (self._leg * (1.0 - self._fraction) + samples) * self._dt
        return run_symbolically(code, self._r, [*x, *inputs, time])

    def start(self) -> list[Node]:
        r, states = self._r, self._tape.states
        P, x = np.full(self._P.shape, ZERO), [r[mean] for mean in states[:, 2]]
        np.fill_diagonal(P, [r[variance] for variance in states[:, 3]])
        for i, j, covariance in self._tape.covariances:
            P[i, j] = r[covariance]
        return self._vector(ZERO, x, x, P)

    def measure(self) -> list[Node]:
        """Condition on each reading of the row in turn."""
        tape, p = self._tape, len(self._tape.outputs)
        r, x, P, loglik = self._at(tape.observe, self._x, ZERO), list(self._x), self._P.copy(), ZERO
        for k, (value, _, noise, first, last) in enumerate(tape.outputs):
            slopes = [(j, r[slope]) for j, slope in tape.sensing[first:last]]
            moved = (slope * (x[j] - r[j]) for j, slope in slopes if x[j] is not r[j])
            error, seen = self._y[k] - sum(moved, r[value]), self._y[p + k]
            gain = [sum((slope * row[j] for j, slope in slopes), ZERO) for row in P]
            S = sum((slope * gain[j] for j, slope in slopes), r[noise])
            precision = seen / S
            for i, weight in enumerate(each * precision for each in gain):
                x[i] += weight * error
                for j in range(i + 1):
                    P[i, j] = P[j, i] = P[i, j] - weight * gain[j]
            loglik += -0.5 * (error * error * precision + seen * apply("log", 2 * pi * S))
        return self._vector(loglik, x, x, P)

    def advance(self) -> list[Node]:
        """One Runge-Kutta step of the mean."""
        h, trial, total = self._ds * self._dt, self._x, self._x
        for share, reach, at in ((1, 0.5, 0.0), (2, 0.5, 0.5), (2, 1.0, 0.5), (1, 0.0, 1.0)):
            r = self._at(self._tape.drift, trial, (self._step + at) * self._ds)
            rates = [r[rate] for rate in self._tape.states[:, 0]]
            total = [x + (h * (share / 6)) * f for x, f in zip(total, rates, strict=True)]
            trial = [x + (h * reach) * f for x, f in zip(self._x, rates, strict=True)]
        return self._vector(ZERO, total, self._before, self._P)

    def spread(self) -> list[Node]:
        """Carry the covariance over the steps since the last linearisation."""
        tape, plan, n = self._tape, self._plan, len(self._x)
        h = self._ds * self._dt * (plan.substeps // plan.linearisations)
        middle = [0.5 * (a + b) for a, b in zip(self._before, self._x, strict=True)]
        r = self._at(tape.linearise, middle, self._step * self._ds)
        slopes = [apply("max", h * r[s], -1.6) if i == j else h * r[s] for i, j, s in tape.coupling]
        half = np.full((n, n), ZERO)
        np.fill_diagonal(half, [0.5 * h * r[diffusion] for diffusion in tape.states[:, 1]])
        P = np.reshape(np.array(tape.transition.carried([*(self._P + half).flat, *slopes])), (n, n))
        return self._vector(ZERO, self._x, self._x, P + half)
