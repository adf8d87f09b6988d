"""Where among the modes a joint might lie, from the errors of a linear simulation.

A joint's force is a function of one blend of the modes, and drives each of them. For any blend,
what that force would explain is a linear regression, so the blend can be searched for cheaply.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft, optimize

from lrf_pymc.dynamics import MASS, Force, Term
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
        self.linear, self.others = linear, linear.form.having(Resonance)
        posterior, layout, point = linear.posterior, linear.form.layout, linear.point
        data = posterior.problem.data
        z, v = posterior.watch(linear.x, data.main, ("modal_z", "modal_v"))
        rows = busiest((v / v.std(axis=0)) ** 2, _ROWS)
        self.z, self.v, self.dt = z[rows], v[rows], data.records[data.main].dt
        self._plain = np.linalg.qr(np.hstack([self.z, self.v, np.ones((len(self.z), 1))]))[0]
        error, variance = (x[rows] for x in posterior.errors(linear.x, data.main))
        errors, weights = fft.rfft(np.nan_to_num(error), axis=0), 1 / np.median(variance, axis=0)
        s = 2j * np.pi * fft.rfftfreq(len(error), self.dt)[:, None]
        pulls, sizes = [], []
        for part in (*linear.form.having(Gains), *self.others):
            omega, ratio = part.mode.omega, part.mode.damping_ratio
            answer = np.array(part.shape(point)) * s ** np.array(layout.sensors)
            answer /= s**2 + 2 * ratio * omega * s + omega**2
            pulls.append((answer.conj() * errors) @ weights)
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

        def polished(x: np.ndarray) -> optimize.OptimizeResult:
            simplex = np.vstack([x, x + 0.3 * np.linalg.norm(x) * np.eye(len(x))])
            options = {"maxfev": 40 * len(x), "initial_simplex": simplex}
            return optimize.minimize(loss, x, method="Nelder-Mead", options=options)

        trials = [*np.eye(len(scale)), *rng.standard_normal((_BLENDS, len(scale)))]
        found = map(polished, sorted(trials, key=loss)[:_POLISHED])
        blend = min(found, key=lambda each: each.fun).x / scale
        return blend / (blend[0] or 1e-3 / scale[0])

    def candidate(self, force: Force, blend: np.ndarray) -> Candidate:
        """At the best of the term's starting shapes."""
        motion = Motion(self.z @ blend, self.v @ blend, self.z[:, 0], self.dt)
        shapes = force.term.starts(motion.z.std(), motion.v.std())
        columns = np.nan_to_num(regression.columns(force.term, shapes, motion))
        each = list(map(self._loads, columns.T))
        best = int(np.argmax([gain for _, gain in each]))
        loads, point = each[best][0], self.linear.point | force.shaped(shapes[best])
        reaches = [Reach(force.layout, part.mode) for part in self.others]
        for reach, stretch, load in zip(reaches, blend[1:], loads[1:], strict=True):
            point |= zip(reach.parameters, (stretch, load / (loads[0] or np.inf)), strict=True)
        size = -loads[0] * point[MASS.at(force.layout, 0)]
        size = abs(size) if force.term.positive else size
        starts = [point | {force.coefficient: share * size} for share in (1, 0.3, 0.05)]
        return self.linear.form.changed([force, *reaches]), starts


def candidates(linear: Mode, offered: dict[str, Force]) -> Iterator[Candidate]:
    """A spring that stiffens, and friction that is rigid or that gives before it slips."""
    groups = [group for group in (["z**3"], ["sign(v)", "dahl"]) if group[0] in offered]
    if not (groups and linear.form.having(Resonance)) or linear.form.having(Reach):
        return
    blends = Blends(linear)
    for group in groups:
        blend = blends.best(offered[group[0]].term)
        yield from (blends.candidate(offered[name], blend) for name in group if name in offered)
