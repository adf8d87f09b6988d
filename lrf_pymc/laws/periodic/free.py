"""One mode of one law, from small amplitudes to large.

A damped system has no periodic free motion. A negative damper, in proportion to the mass, is
therefore added until it has one, and its size is the mode's damping: Krack (2015), "Nonlinear modal
analysis of nonconservative systems: extension of the periodic motion concept".

The unknowns are the scaled state at a turning point, for each unit of the motion's size; the
logarithm of the frequency; and the damping ratio.
"""

from bisect import insort
from functools import partial
from typing import NamedTuple

import numpy as np

from lrf_pymc.laws.periodic import ensemble, newton
from lrf_pymc.laws.periodic.system import System, amplitude
from lrf_pymc.laws.periodic.wells import Mode, Well, middling
from lrf_pymc.symbolic.cycle import Orbits

#: Strides in the logarithm of the amplitude, and how many a march may take.
_SHORTEST, _LONGEST, _STRIDES = 0.004, 0.7, 120
#: As a share of the measured motion.
_SMALLEST = 2e-3
_RETRIES = 5
#: An amplitude is read between steps, which leaves tiny jumps in the residual.
_solve = partial(newton.solve, enough=1e-4)


class Stop(NamedTuple):
    """An orbit of the posterior mean."""

    amplitude: float
    unknowns: np.ndarray
    excess: float
    span: tuple[float, float]  # Of the displacement that is read.


class Family:
    """`stretches` has the runs of amplitude that could be followed, each a list of stops. They end
    at `reach` times the measured range, and not before the amplitude `least`. A period has at least
    so many `steps`."""

    def __init__(
        self,
        system: System,
        well: Well,
        guesses: list[Mode],
        steps: int,
        reach: float,
        least: float,
    ) -> None:
        self.system, self.well, self._first = system, well, guesses[0]
        self._steps = partial(ensemble.steps, system, well, least=steps)
        # With no linear spring, ever smaller motions are ever slower, and would need ever more.
        self._most = max(8 * steps, self._steps(middling(guesses).omega))
        self._reach, self._least = reach, least
        self.stretches: list[list[Stop]] = []
        for mode in guesses:
            top = self.stretches[-1][-1] if self.stretches else None
            if top and (self._far(top) or self.escapes):
                break
            size, floor = mode.size * self._first.gain, top.amplitude if top else 0.0
            guess = np.append(mode.shape, [np.log(mode.omega), mode.damping_ratio])
            if size > floor and (stop := self._stop(size, guess, 30)):
                self.stretches.append([stop])
                self._march(-1, floor)
                self._march(1, floor)

    def _far(self, stop: Stop) -> bool:
        return stop.excess >= self._reach and stop.amplitude >= max(self._least, self.shortest)

    @property
    def shortest(self) -> float:
        """The amplitude that it must reach, however late friction lets it start."""
        return 2.5 * self.stretches[0][0].amplitude

    @property
    def complete(self) -> bool:
        return bool(self.stretches) and self._far(self.stretches[-1][-1])

    @property
    def escapes(self) -> bool:
        """Whether it ends at the rim of its well."""
        top = self.stretches[-1][-1]
        gaps = np.abs(self.well.barriers[:, None] - top.span)
        return not self._far(top) and bool(np.any(gaps < 0.35 * top.amplitude))

    def _enough(self, u: np.ndarray) -> int:
        """The steps for orbits like these."""
        return min(self._steps(np.exp(np.nanmin(u[:, -2], initial=50.0))), self._most)

    def _shoot(
        self,
        u: np.ndarray,
        amplitudes: np.ndarray,
        rows: np.ndarray,
        steps: int,
        read: int | None = None,
    ) -> Orbits:
        size = amplitudes[:, None] / self._first.gain
        start = u[:, :-2] * size, self.well.rest[rows], rows, np.exp(u[:, -2]), size[:, 0]
        orbits = self.system.shoot(*start, steps, damping_ratio=u[:, -1], read=read)
        return orbits._replace(end=orbits.end / size)

    def _residual(self, amplitudes: np.ndarray, rows: np.ndarray, steps: int) -> newton.Residual:
        def residual(u: np.ndarray, i: np.ndarray) -> np.ndarray:
            orbits = self._shoot(u, amplitudes[i], rows[i], steps, 1)
            speed = u[:, self.system.p] @ self._first.shape[self.system.q]
            size = amplitude(orbits) / amplitudes[i] - 1
            return np.column_stack([orbits.end - u[:, :-2], speed, size])

        return residual

    def _stop(self, size: float, guess: np.ndarray, rounds: int) -> Stop | None:
        at, mean, steps = np.array([size]), np.zeros(1, dtype=int), self._enough(guess[None])
        u, found, _ = _solve(self._residual(at, mean, steps), guess[None], None, rounds, 1e-6)
        if not (found[0] and abs(u[0, -1]) < 1 and abs(u[0, -2] - guess[-2]) < 0.6):
            return None
        orbit = self._shoot(u, at, mean, steps)
        # Several cycles of a higher mode are periodic too.
        if abs(orbit.harmonic[0, 0]) < 0.3 * size:
            return None
        low, high, barriers = orbit.low[0, 0], orbit.high[0, 0], self.well.barriers
        if len(self.system.q) == 1 and np.any((low < barriers) & (barriers < high)):
            return None
        return Stop(size, u[0], float(self.system.excess(orbit)[0]), (low, high))

    def _march(self, way: int, floor: float) -> None:
        """Extend the last stretch up or down, predicting each stop from the two before it."""
        stops, stride, leaps = self.stretches[-1], 0.2, [0.5, 0.3, 0.15, 0.05]
        for _ in range(_STRIDES):
            last, *before = stops[:-3:-1] if way > 0 else stops[:2]
            if self._far(last) if way > 0 else last.excess < _SMALLEST or last.amplitude < floor:
                return
            # An internal resonance makes a narrow loop in the curve, which goes on beyond it.
            leap = stride < _SHORTEST
            if leap and (len(self.system.q) == 1 or not leaps):
                return
            move, guess = way * (leaps.pop() if leap else stride), last.unknowns
            if leap:
                clear = last.amplitude * np.exp(-0.4 * way)
                guess = min(stops, key=lambda stop: abs(stop.amplitude - clear)).unknowns
            elif before:
                run = np.log(last.amplitude / before[0].amplitude)
                guess = guess + (guess - before[0].unknowns) * move / run
            stop = self._stop(last.amplitude * np.exp(move), guess, 12)
            miss = float(np.abs(stop.unknowns - guess).max()) if stop else np.inf
            if stop and (miss < 0.1 or leap):
                insort(stops, stop, key=lambda each: each.amplitude)
                longest = _LONGEST if stop.excess < 0.2 else 0.25
                stride = min(abs(move) * (2 if miss < 0.02 else 1), longest)
            else:
                stride /= 3

    def at(self, amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The frequency in hertz and the damping ratio, as (rows of `values`, amplitudes), and
        the mean's excess. They are NaN where there is no orbit."""
        count = len(amplitudes)
        guess = np.full((count, len(self.system.names) + 2), np.nan)
        for index, stops in enumerate(self.stretches):
            known = np.array([stop.amplitude for stop in stops])
            inside = (amplitudes <= known[-1]) & ((amplitudes >= known[0]) | (index == 0))
            for column, values in enumerate(np.transpose([stop.unknowns for stop in stops])):
                guess[inside, column] = np.interp(amplitudes[inside], known, values)
        mean, steps = np.zeros(count, dtype=int), self._enough(guess)
        centre = _sound(_solve(self._residual(amplitudes, mean, steps), guess), guess)
        # Newton's method can stall at a kink, and get past it from the next amplitude's orbit.
        if len(lost := np.flatnonzero(np.isnan(centre[:-1, 0]) & np.isfinite(centre[1:, 0]))):
            residual, guess = self._residual(amplitudes[lost], mean[lost], steps), centre[lost + 1]
            centre[lost] = _sound(_solve(residual, guess), guess)
        every = np.vstack([centre[None], self._drawn(amplitudes, centre, steps)])
        excess = self.system.excess(self._shoot(centre, amplitudes, mean, steps))
        return np.exp(every[..., -2]) / (2 * np.pi), every[..., -1], excess

    def _drawn(self, amplitudes: np.ndarray, centre: np.ndarray, steps: int) -> np.ndarray:
        """Each draw starts from the mean's orbit. If that fails, it starts as far from it as it
        was found to be at the next amplitude."""
        index = np.arange(len(centre))
        residual = self._residual(amplitudes, 0 * index, steps)
        J = newton.jacobian(residual, centre, index, residual(centre, index))
        found = np.full((len(self.system.values) - 1, *centre.shape), np.nan)
        start, tried = centre + np.zeros_like(found), np.zeros(found.shape[:2], dtype=bool)
        for again in range(_RETRIES):
            rows, at = np.nonzero(np.isnan(found[..., 0]) & np.isfinite(start[..., 0]) & ~tried)
            if not len(rows):
                break
            residual, guess = self._residual(amplitudes[at], rows + 1, steps), start[rows, at]
            found[rows, at] = _sound(_solve(residual, guess, J[at], 12, 1e-7), guess)
            tried[rows, at] = again > 0
            offset = np.pad(found - centre, [(0, 0), (1, 1), (0, 0)], constant_values=np.nan)
            start = centre + np.where(np.isnan(offset[:, :-2]), offset[:, 2:], offset[:, :-2])
        return found


def _sound(roots: newton.Roots, guess: np.ndarray) -> np.ndarray:
    """An orbit at half the frequency may be the same one, run twice."""
    near = np.abs(roots.x[:, -2] - guess[:, -2]) < 0.6
    return np.where((roots.found & near & (np.abs(roots.x[:, -1]) < 1))[:, None], roots.x, np.nan)
