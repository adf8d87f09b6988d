"""The periodic responses of one law to a sine, followed in frequency through their folds.

Pseudo-arclength continuation (Keller, 1977) of the shooting equations, with every draw on a path of
its own. The unknowns are the scaled state at the sine's crest, and the logarithm of the frequency.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from lrf_pymc.laws.periodic import newton
from lrf_pymc.laws.periodic.system import System, amplitude
from lrf_pymc.laws.periodic.wells import Well, middling
from lrf_pymc.symbolic.cycle import Orbits

#: A stride of 1 changes the state by its own size, or the frequency's logarithm by this.
_SPAN = 0.2
_SHORTEST, _LONGEST, _BEND = 1e-3, 0.2, 0.1
_STRIDES = 500  # For each mode, and as many again.
#: How far it goes on after a resonance, in the logarithm of the frequency.
_BEYOND = 0.15
#: A path is given up at so many static deflections. It is then kept only as far as a few of them,
#: or a few measured ranges.
_RUNAWAY, _FEW = 3e4, 5.0
#: Under friction, a motion of this many static deflections is only rounding.
_STILL = 1e-7
#: A slider that never slips has a multiplier of 1, which the differences blur.
_NEUTRAL = 1e-4


class Path(NamedTuple):
    """A row for each orbit, in order along the curve."""

    frequency: np.ndarray
    amplitude: np.ndarray
    phase: np.ndarray  # The first harmonic's lead over the input, in radians, unwrapped.
    excess: np.ndarray
    unknowns: np.ndarray
    swing: np.ndarray


class Traced(NamedTuple):
    paths: list[Path]
    closed: bool  # Whether one path leads from the lowest frequency to the highest.


class Sweep:
    """Under a sine of amplitude `force`, about one well."""

    def __init__(self, system: System, well: Well, force: float, steps: int) -> None:
        self.system, self.well, self.force, self.steps = system, well, force, steps
        omega = middling(well.modes[0]).omega if well.modes else system.law.clock.omega
        pushed = force * system.pushes(well.rest[0], omega) / system.units(omega)
        self._static = float(np.linalg.norm(pushed)) / omega or 1.0

    def _shoot(
        self, u: np.ndarray, swing: np.ndarray, rows: np.ndarray, read: int | None = None
    ) -> Orbits:
        start = u[:, :-1], self.well.rest[rows], rows, np.exp(u[:, -1]), self._units(swing)[:, 0]
        return self.system.shoot(*start, self.steps, self.force, read=read)

    def _units(self, swing: np.ndarray) -> np.ndarray:
        size = np.hypot(np.linalg.norm(swing[:, :-1], axis=1, keepdims=True), 0.01 * self._static)
        return np.column_stack([size + 0 * swing[:, :-1], np.full(len(swing), _SPAN)])

    def _residual(
        self, u: np.ndarray, swing: np.ndarray, rows: np.ndarray, across: np.ndarray
    ) -> newton.Residual:
        """Of moves from `u`, in the units of its `swing`. The last equation lets the swing change
        only at right angles to the direction `across`."""
        units = self._units(swing)

        def residual(move: np.ndarray, i: np.ndarray) -> np.ndarray:
            tried = u[i] + move * units[i]
            orbits = self._shoot(tried, swing[i], rows[i], 0)
            aside = np.sum((_swing(tried, orbits) - swing[i]) / units[i] * across[i], axis=1)
            return np.column_stack([(orbits.end - tried[:, :-1]) / units[i, :-1], aside])

        return residual

    def _corrected(
        self, u: np.ndarray, swing: np.ndarray, rows: np.ndarray, across: np.ndarray, rounds: int
    ) -> tuple[np.ndarray, Orbits, np.ndarray]:
        """The unknowns and the orbits near `u`, and whether they were found."""
        residual = self._residual(u, swing, rows, across)
        move, found, _ = newton.solve(residual, np.zeros(u.shape), rounds=rounds, sought=1e-7)
        u = u + move * self._units(swing) * found[:, None]
        return u, self._shoot(u, swing, rows), found

    def _first(self, omega: float, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The orbits that the system settles on from rest, and whether it does."""
        u = np.zeros((len(rows), len(self.system.names) + 1))
        u[:, -1], found = np.log(omega), np.zeros(len(rows), dtype=bool)
        for periods in (1, 8, 30, 100):
            if not len(i := np.flatnonzero(~found)):
                break
            for _ in range(periods):
                u[i, :-1] = self._shoot(u[i], u[i], rows[i]).end
            fixed, swing = np.eye(u.shape[1])[[-1] * len(i)], u[i]
            swing[:, :-1] = np.hypot(swing[:, :-1], self._static / np.sqrt(u.shape[1]))
            # The first pass finds the orbit's size, which the second needs.
            for _ in range(2):
                u[i], orbits, found[i] = self._corrected(u[i], swing, rows[i], fixed, 30)
                swing = _swing(u[i], orbits)
        return u, found

    def _follow(self, start: float, end: float, rows: np.ndarray, most: int) -> list[Traced]:
        """From one frequency, until it is beyond the other, and beyond any resonance or fold."""
        u, alive = self._first(start, rows)
        way, count, orbits = np.sign(end - start), len(rows), self._shoot(u, u, rows)
        swing, heading = _swing(u, orbits), way * np.eye(u.shape[1])[[-1] * count]
        stride, goal = np.full(count, 0.01), np.full(count, way * np.log(end))
        closed, leaps, begun = np.zeros(count, bool), np.zeros(count, int), np.zeros(count, bool)
        visits = [self._visit(np.arange(count), u, orbits, alive)]
        for _ in range(most):
            if not len(i := np.flatnonzero(alive)):
                break
            units = self._units(swing[i])
            tangent = heading[i] / units
            tangent /= np.linalg.norm(tangent, axis=1, keepdims=True)
            # A kink in the law may put a corner in the curve, which no short stride rounds.
            cornered = stride[i] < _SHORTEST
            leaps[i] += cornered
            length = np.where(cornered, _SHORTEST * 3.0 ** leaps[i], stride[i])
            ahead = length[:, None] * tangent * units
            new, orbits, found = self._corrected(
                u[i] + ahead, swing[i] + ahead, rows[i], tangent, 8
            )
            moved = _swing(new, orbits) - swing[i]
            bend = np.linalg.norm((moved - ahead) / units, axis=1) / length
            taken = found & (bend < np.where(cornered | ~begun[i], 20.0, 3 * _BEND))
            longer = np.minimum(length * np.clip(_BEND / bend, 0.5, 2.0), _LONGEST)
            stride[i] = np.where(taken, np.maximum(longer, _SHORTEST), stride[i] / 3)
            alive[i] = taken | (leaps[i] < 5)
            visits.append(self._visit(i, new, orbits, taken))
            i = i[taken]
            heading[i], u[i], leaps[i], begun[i] = moved[taken], new[taken], 0, True
            swing[i] += heading[i]

            size, level = self._units(swing[i])[:, 0], way * u[i, -1]
            growth, back = size / units[taken, 0], way * heading[i, -1] < 0
            resonant = back | ((growth > 1.001) & (way > 0))
            goal[i] = np.where(resonant, np.maximum(goal[i], level + _BEYOND), goal[i])
            closed[i] = level > goal[i]
            astray = (level < way * np.log(start) - 1.0) | (level > way * np.log(end) + 3.0)
            vast = size > _RUNAWAY * self._static
            alive[i] = ~(closed[i] | astray | vast)
        owner, *every = (np.concatenate(each) for each in zip(*visits, strict=True))
        paths = (Path(*(x[owner == k] for x in every)) for k in range(count))
        return list(map(partial(self._finished, int(way)), paths, closed.tolist()))

    def _finished(self, way: int, path: Path, closed: bool) -> Traced:
        """From low frequencies to high. Its phase starts within half a turn of a quarter's lag,
        at the end from which it was followed."""
        vast = (path.excess > _FEW) & (self._units(path.swing)[:, 0] > _FEW * self._static)
        kept = len(vast) if closed or not vast.any() else int(np.argmax(vast))
        if kept < 4:
            return Traced([], False)
        phase = np.unwrap(path.phase)
        phase -= 2 * np.pi * np.rint((phase[0] + np.pi / 2) / (2 * np.pi))
        return Traced([Path(*(x[:kept][::way] for x in path._replace(phase=phase)))], closed)

    def _visit(
        self, owners: np.ndarray, u: np.ndarray, orbits: Orbits, kept: np.ndarray
    ) -> list[np.ndarray]:
        """Whose the orbits are, and their rows of a `Path`."""
        excess = self.system.excess(orbits)
        moves = excess > _STILL * self._static
        read = amplitude(orbits) * moves, np.angle(orbits.harmonic[:, 0]) * moves, excess * moves
        frequency = np.exp(u[:, -1]) / (2 * np.pi)
        return [x[kept] for x in (owners, frequency, *read, u, _swing(u, orbits))]

    @np.errstate(all="ignore")
    def trace(
        self, low: float, high: float, rows: np.ndarray, like: Traced | None = None
    ) -> list[Traced]:
        """For those `rows` of the system's values, between two frequencies in rad/s. A curve that
        does not arrive is followed from its other end too. One that takes far more strides than a
        whole one `like` it has lost its way."""
        most = _STRIDES * (1 + len(self.well.modes))
        if like and like.closed:
            most = min(most, _STRIDES // 2 + 2 * len(like.paths[0].frequency))
        found = self._follow(low, high, rows, most)
        if again := [k for k, each in enumerate(found) if not each.closed]:
            for k, back in zip(again, self._follow(high, low, rows[again], most), strict=True):
                found[k] = back if back.closed else Traced(found[k].paths + back.paths, False)
        return found

    @np.errstate(all="ignore")
    def checked(self, path: Path) -> tuple[np.ndarray, float]:
        """For the posterior mean, with four times the steps: whether each orbit has no Floquet
        multiplier outside the unit circle, and the largest change in an amplitude, as a share of
        that or of a tenth of the highest."""
        finer = Sweep(self.system, self.well, self.force, 4 * self.steps)
        swing, index = path.swing, np.arange(len(path.swing))
        across = np.gradient(swing, axis=0) / self._units(swing)
        across /= np.linalg.norm(across, axis=1, keepdims=True)
        u, orbits, found = finer._corrected(path.unknowns, swing, 0 * index, across, 12)
        residual = finer._residual(u, swing, 0 * index, across)
        J = newton.jacobian(residual, 0 * u, index, residual(0 * u, index))[:, :-1, :-1]
        multipliers = np.linalg.eigvals(np.nan_to_num(J) + np.eye(J.shape[1]))
        size = np.maximum(path.amplitude, 0.1 * path.amplitude.max())
        change = (np.abs(amplitude(orbits) - path.amplitude) / size)[found & (path.amplitude > 0)]
        return np.abs(multipliers).max(axis=1) < 1 + _NEUTRAL, float(change.max(initial=0.0))


def _swing(u: np.ndarray, orbits: Orbits) -> np.ndarray:
    """The unknowns, with the state taken from its mean over the period. A path is measured in
    these, or else it could slide for ever along the offset that a stuck slider leaves free."""
    return np.column_stack([u[:, :-1] - orbits.mean, u[:, -1]])
