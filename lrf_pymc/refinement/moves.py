"""The equations next to a fitted one, and a forecast of how well each would fit.

One extended filter pass gives the likelihood's slope and curvature along every term that the
equation lacks. That quadratic prices thousands of neighbours without fitting any of them.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lrf_pymc.compiled.lanes import WIDTH
from lrf_pymc.laws.equation import Form, Placed, for_record
from lrf_pymc.refinement.optimise import Mode
from lrf_pymc.refinement.posterior import Posterior, quadratic
from lrf_pymc.refinement.problem import Point

DELAY = "delay"
#: What an equation may have or lack: a term, the offset of an output, or `DELAY`.
Feature = Placed | int | str


def features(form: Form) -> list[Feature]:
    return [*form.terms, *form.offsets, *[DELAY] * form.delay]


def changed(form: Form, drop: Sequence[Feature] = (), add: Sequence[Feature] = ()) -> Form:
    kept = [feature for feature in features(form) if feature not in drop] + list(add)
    offsets = tuple(sorted(feature for feature in kept if isinstance(feature, int)))
    bare = replace(form, terms=(), offsets=offsets, delay=DELAY in kept)
    return bare.adding(*(feature for feature in kept if isinstance(feature, tuple)))


def switches(form: Form, feature: Feature, records: int) -> list[str]:
    """The parameters that remove a feature when they are zero."""
    if isinstance(feature, tuple):
        return [form.coefficient(feature)]
    name = feature if isinstance(feature, str) else form.per_output("sensor_offset", feature)
    return list(dict.fromkeys(for_record(name, index, records) for index in range(records)))


@dataclass
class _Option:
    """A feature's columns in the quadratic, and for each its parameter and that one's unit."""

    feature: Feature
    columns: list[int]
    names: list[str]
    units: list[float]
    shape: Point


class Neighbourhood:
    def __init__(self, mode: Mode, optional: Sequence[Feature]) -> None:
        self.mode, posterior = mode, mode.posterior
        self.form, problem = posterior.form, posterior.problem
        records, point = len(problem.records), mode.point
        present = features(self.form)
        self.drops, self.adds = [], []
        for feature in present:
            names = switches(self.form, feature, records)
            if feature in optional and set(names) <= set(posterior.free):
                shapes = self.form.shapes(feature).values() if isinstance(feature, tuple) else ()
                free = [name for name in (*names, *shapes) if name in posterior.free]
                columns = [posterior.free.index(name) for name in free]
                self.drops.append(_Option(feature, columns, names, [], {}))

        parts = [(posterior, mode.x, list(range(len(mode.x))))]
        width = len(mode.x)
        probes = list(self._probes([feature for feature in optional if feature not in present]))
        for first in range(0, len(probes), WIDTH - 1):
            group = probes[first : first + WIDTH - 1]
            form = changed(self.form, add=[probe for _, probe, _ in group])
            held = {
                name: shape[key]
                for _, probe, shape in group
                if isinstance(probe, tuple)
                for key, name in form.shapes(probe).items()
            }
            extended = Posterior(problem, form, posterior.effort, held, like=self.form)
            coordinates: list[int] = []
            for feature, probe, shape in group:
                names = switches(form, probe, records)
                if all(n in extended.free and not extended.priors[n].logged for n in names):
                    columns = list(range(width, width + len(names)))
                    units = [extended.priors[name].scale for name in names]
                    keys = form.shapes(feature) if isinstance(feature, tuple) else {}
                    start = {name: shape[key] for key, name in keys.items()}
                    real = switches(form, feature, records)
                    self.adds.append(_Option(feature, columns, real, units, start))
                    coordinates += [extended.free.index(name) for name in names]
                    width += len(names)
            parts.append((extended, extended.coordinates(point), coordinates))
        self.shape = quadratic(parts)
        self._norms = np.sqrt(np.diag(self.shape.curvature))
        self._H = self.shape.curvature / np.outer(self._norms, self._norms) + 1e-13 * np.eye(width)
        self._g = self.shape.slope / self._norms
        self._here = self._solve((), ())[0]

    def _probes(self, absent: Sequence[Feature]) -> Iterator[tuple[Feature, Feature, Point]]:
        """A term with a shape is probed as one copy for each starting shape. A term with
        memory would add a state, so it is left to a full fit."""
        for feature in absent:
            if not isinstance(feature, tuple):
                if feature != DELAY or self.form.hold == "bandlimited":
                    yield feature, feature, {}
            elif not feature[1].shape and not feature[1].memory:
                yield feature, feature, {}
            elif not feature[1].memory:
                element, term = feature
                z, v, _ = self.mode.posterior.problem.spreads[element]
                for number, shape in enumerate(term.starts(z, v)[:32]):
                    yield (
                        feature,
                        (element, replace(term, name=f"{term.name[:30]}__{number}")),
                        shape,
                    )

    def _solve(self, drop: Sequence[_Option], add: Sequence[_Option]) -> tuple[float, np.ndarray]:
        """The quadratic's maximum with `drop` at zero and `add` set free, and the step to it."""
        step = np.zeros(len(self._g))
        gone = [column for option in drop for column in option.columns]
        for option in drop:
            zeroed = option.columns[: len(option.names)]
            step[zeroed] = -self.mode.x[zeroed] * self._norms[zeroed]
        free = [column for column in range(len(self.mode.x)) if column not in gone]
        free += [column for option in add for column in option.columns]
        rows = self._H[free]
        step[free] = np.linalg.solve(rows[:, free], self._g[free] - rows @ step)
        return float(self._g @ step - 0.5 * step @ self._H @ step), step / self._norms

    def moves(self) -> list[tuple[float, Sequence[_Option], Sequence[_Option]]]:
        """Forecast gains for up to two features dropped and two added."""

        def priced(drops: Sequence, adds: Sequence) -> list:
            return [(self._solve(d, a)[0] - self._here, d, a) for d in drops for a in adds]

        singles = [(option,) for option in self.adds]
        moves = priced([()], singles)
        promising = [add[0] for _, _, add in sorted(moves, key=lambda move: -move[0])]
        pairs = [
            (a, b)
            for i, a in enumerate(promising[:6])
            for b in promising[i + 1 :]
            if a.feature != b.feature
        ]
        moves += priced([()], pairs)
        moves += priced([(option,) for option in self.drops], [(), *singles])
        moves += priced(list(itertools.combinations(self.drops, 2))[:45], [(), *singles[:40]])
        return moves

    def target(self, drop: Sequence[_Option], add: Sequence[_Option]) -> Form:
        return changed(self.form, [o.feature for o in drop], [o.feature for o in add])

    def starts(self, drop: Sequence[_Option], add: Sequence[_Option]) -> list[Point]:
        """The forecast optimum, and shorter steps towards it in case the forecast is poor."""
        step = self._solve(drop, add)[1]
        posterior, size = self.mode.posterior, len(self.mode.x)
        step[:size] = np.where(posterior.logged, np.clip(step[:size], -1, 1), step[:size])
        points = []
        for length in (1.0, 0.5, 0.0):
            point = posterior.point(self.mode.x + length * step[:size])
            for option in add:
                values = length * step[option.columns] * option.units
                point |= dict(zip(option.names, values, strict=True)) | option.shape
            if "delay" in point:
                now, reach = self.mode.point.get("delay", 0.0), 0.25 * posterior.problem.dt
                point["delay"] = float(np.clip(point["delay"], now - reach, now + reach))
            points.append(point)
        return points
