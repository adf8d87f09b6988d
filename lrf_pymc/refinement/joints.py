"""Where among the modes a joint might lie, from the errors of a linear simulation.

A joint's force is a function of one blend of the modes, and drives each of them. For any blend,
what that force would explain is a linear regression, so the blend can be searched for cheaply.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft, optimize

from lrf_pymc.dynamics import MASS, NOISE, Force, Point, Term
from lrf_pymc.dynamics.modes import Gains, Reach, Resonance
from lrf_pymc.dynamics.scales import busiest
from lrf_pymc.laws import regression
from lrf_pymc.laws.regression import Motion
from lrf_pymc.refinement.optimise import Mode
from lrf_pymc.refinement.proposals import Candidate

_ROWS, _BLENDS, _POLISHED = 8192, 150, 3


class Blends:
    """Of the modes of a `linear` fit, on its main record. The lone mass's is the first."""

    def __init__(self, linear: Mode) -> None:
        self.linear, form, point = linear, linear.form, linear.point
        data, layout, self.others = (
            linear.posterior.problem.data,
            form.layout,
            form.having(Resonance),
        )
        z, v = linear.posterior.watch(linear.x, data.main, ("modal_z", "modal_v"))
        rows = busiest((v / v.std(axis=0)) ** 2, _ROWS)
        self.z, self.v, self.dt = z[rows], v[rows], data.records[data.main].dt
        self._plain = np.linalg.qr(np.hstack([self.z, self.v, np.ones((len(self.z), 1))]))[0]
        errors = np.nan_to_num(linear.posterior.errors(linear.x, data.main)[0][rows])
        keys = (
            NOISE.at(layout, k).in_record(data.main, len(data.records))
            for k in range(errors.shape[1])
        )
        weights = 1 / np.array([point[key] for key in keys])
        s, self.mass = (
            2j * np.pi * fft.rfftfreq(len(errors), self.dt)[:, None],
            point[MASS.at(layout, 0)],
        )
        pulls, sizes = [], []
        for part in (*form.having(Gains), *self.others):
            shape = np.array(
                [
                    point[part.sensor_gains[k]]
                    if k in part.sensor_gains
                    else getattr(part, "seen", 1.0)
                    for k in range(len(weights))
                ]
            )
            omega, ratio = part.mode.omega, part.mode.damping_ratio
            answer = (
                shape * s ** np.array(layout.sensors) / (s**2 + 2 * ratio * omega * s + omega**2)
            )
            pulls.append((answer.conj() * fft.rfft(errors, axis=0)) @ weights)
            sizes.append(np.abs(answer) ** 2 @ weights)
        self._pulls, self._sizes = np.array(pulls), np.array(sizes)

    def _loads(self, force: np.ndarray) -> tuple[np.ndarray, float]:
        """Each mode's acceleration per unit of a force, and what they would gain together."""
        novel = fft.rfft(force - self._plain @ (self._plain.T @ force))
        pull = (self._pulls @ novel.conj()).real
        loads = pull / (self._sizes @ np.abs(novel) ** 2 + 1e-300)
        return loads, float(loads @ pull / len(force))

    def best(self, term: Term) -> np.ndarray:
        """The blend in which a term with no shape explains the most."""
        read = self.v if "v" in term.reads else self.z
        scale, rng = read.std(axis=0), np.random.default_rng(0)

        def loss(blend: np.ndarray) -> float:
            x = read @ (blend / scale)
            return -self._loads(regression.columns(term, [{}], Motion(x, x, x, self.dt))[:, 0])[1]

        count = len(scale)
        trials = sorted([*np.eye(count), *rng.standard_normal((_BLENDS, count))], key=loss)
        options = {"maxfev": 40 * count, "initial_simplex": None}
        found = (
            optimize.minimize(
                loss,
                x,
                method="Nelder-Mead",
                options=options
                | {"initial_simplex": np.vstack([x, x + 0.3 * np.linalg.norm(x) * np.eye(count)])},
            )
            for x in trials[:_POLISHED]
        )
        blend = min(found, key=lambda each: each.fun).x / scale
        return blend / (blend[0] or 1e-3 / scale[0])

    def candidate(self, force: Force, blend: np.ndarray) -> Candidate:
        """At the best of the term's starting shapes."""
        motion = Motion(self.z @ blend, self.v @ blend, self.z[:, 0], self.dt)
        shapes = force.term.starts(motion.z.std(), motion.v.std())
        each = [
            self._loads(column)
            for column in np.nan_to_num(regression.columns(force.term, shapes, motion)).T
        ]
        best = int(np.argmax([gain for _, gain in each]))
        loads, point = each[best][0], self.linear.point | force.shaped(shapes[best])
        reaches = [Reach(force.layout, part.mode) for part in self.others]
        for reach, stretch, load in zip(reaches, blend[1:], loads[1:], strict=True):
            point |= zip(reach.parameters, (stretch, load / (loads[0] or np.inf)), strict=True)
        size = -loads[0] * self.mass
        size = abs(size) if force.term.positive else size
        starts: list[Point] = [
            point | {force.coefficient: share * size} for share in (1, 0.3, 0.05)
        ]
        return self.linear.form.changed([force, *reaches]), starts


def candidates(linear: Mode, offered: dict[str, Force]) -> Iterator[Candidate]:
    """A spring that stiffens, and friction that is rigid or that gives before it slips."""
    if not linear.form.having(Resonance) or linear.form.having(Reach):
        return
    blends = Blends(linear)
    for group in (["z**3"], ["sign(v)", "dahl"]):
        if group[0] in offered:
            blend = blends.best(offered[group[0]].term)
            yield from (blends.candidate(offered[name], blend) for name in group if name in offered)
