"""The equations next to a fitted one, and a forecast of how well each would fit.

One extended filter pass gives the likelihood's slope and curvature along every term that the
equation lacks. That quadratic prices thousands of neighbours without fitting any of them.
For one term it is the score test of Rao (1948).
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lrf_pymc.compiled.lanes import WIDTH
from lrf_pymc.dynamics import Force, Form, Parameter, Part, Point
from lrf_pymc.dynamics.library import IN_PLACE_OF
from lrf_pymc.refinement.optimise import Mode
from lrf_pymc.refinement.posterior import Directions, Posterior, quadratic

_RUNAWAY = 1e100


def in_records(parameters: Sequence[Parameter], records: int) -> list[Parameter]:
    return list(dict.fromkeys(p.in_record(i, records) for p in parameters for i in range(records)))


@dataclass
class _Option:
    """A part's columns in the quadratic. The first are those of the `switches` that remove it."""

    part: Part
    columns: list[int]
    switches: list[Parameter]
    units: list[float]
    rest: Point

    @property
    def positive(self) -> bool:
        return isinstance(self.part, Force) and self.part.term.positive


#: A forecast gain in log-likelihood, from dropping some parts and adding others.
Move = tuple[float, Sequence[_Option], Sequence[_Option]]


def _rest(part: Part, values: Sequence[float]) -> Point:
    return dict(zip(part.parameters[1:], values, strict=False))


class Neighbourhood:
    """The `trims` are optional too, but are many and slight, and are settled all at once."""

    def __init__(self, mode: Mode, optional: Sequence[Part], trims: Sequence[Part] = ()) -> None:
        optional = [*optional, *trims]
        self.mode, posterior = mode, mode.posterior
        self.form, problem = posterior.form, posterior.problem
        records, point = len(problem.data.records), mode.point
        self.drops, self.adds = [], []
        for part in self.form.parts:
            switches = in_records(part.parameters[:1], records)
            if part in optional and set(switches) <= set(posterior.free):
                free = [p for p in in_records(part.parameters, records) if p in posterior.free]
                columns = [posterior.free.index(parameter) for parameter in free]
                self.drops.append(_Option(part, columns, switches, [], {}))

        parts = [Directions(posterior, mode.x, range(len(mode.x)))]
        width = len(mode.x)
        probes = list(self._probes([part for part in optional if part not in self.form.parts]))
        for first in range(0, len(probes), WIDTH - 1):
            group = probes[first : first + WIDTH - 1]
            form = self.form.changed(probe for _, probe, _ in group)
            held = {p: x for _, probe, rest in group for p, x in _rest(probe, rest).items()}
            unbound = problem.about_zero([probe.parameters[0] for _, probe, _ in group])
            extended = Posterior(unbound, form, posterior.subdivision, held, like=posterior)
            coordinates: list[int] = []
            shapes: list[Point] = []
            for part, probe, rest in group:
                keys = in_records(probe.parameters[:1], records)
                if all(key in extended.free and not extended.priors[key].logged for key in keys):
                    columns = list(range(width, width + len(keys)))
                    units = [extended.priors[key].scale for key in keys]
                    switches = in_records(part.parameters[:1], records)
                    self.adds.append(_Option(part, columns, switches, units, _rest(part, rest)))
                    coordinates += [extended.free.index(key) for key in keys]
                    shapes += [_rest(probe, rest)] * len(keys)
                    width += len(keys)
            parts.append(Directions(extended, extended.coordinates(point), coordinates, shapes))
        self.shape = quadratic(parts)
        self._norms = np.sqrt(np.diag(self.shape.curvature))
        self._H = self.shape.curvature / np.outer(self._norms, self._norms) + 1e-13 * np.eye(width)
        self._g = self.shape.slope / self._norms
        self._to_zero = posterior.to_zero(mode.x)
        self._here = self._solve((), ())[0]
        self._trims = [option for option in (*self.drops, *self.adds) if option.part in trims]
        self.drops, self.adds = (
            [o for o in x if o.part not in trims] for x in (self.drops, self.adds)
        )

    def _probes(self, absent: Sequence[Part]) -> Iterator[tuple[Part, Part, list[float]]]:
        """Each part, what stands in for it, and values for that one's later parameters.

        A term is probed at each starting shape. One that takes the place of a spring or a damper,
        or has a memory with several shapes, is left to `substitutes`.
        """
        estimate = self.mode.posterior.problem.estimate
        for part in (part for part in absent if part.suits(self.form.hold)):
            if not isinstance(part, Force):
                yield from [(part, part, [])] * (not part.memories)
                continue
            term, (z, v, _) = part.term, estimate.spreads[part.element]
            if not (term.shape or term.memory):
                yield part, part, []
            elif term not in IN_PLACE_OF and not (term.memory and len(term.shape) > 1):
                name = f"{term.name[:30]}__probe"
                probe = replace(part, term=replace(term, name=name, positive=False))
                # A memory that ran away would spoil the other probes of its pass.
                sound = estimate.term_size(part.element, probe.term) < _RUNAWAY
                for shape in itertools.compress(term.starts(z, v)[:32], sound):
                    yield part, probe, list(shape.values())

    def _solve(self, drop: Sequence[_Option], add: Sequence[_Option]) -> tuple[float, np.ndarray]:
        """The quadratic's maximum with `drop` at zero and `add` set free, and the step to it."""
        step = np.zeros(len(self._g))
        gone = [column for option in drop for column in option.columns]
        for option in drop:
            zeroed = option.columns[: len(option.switches)]
            step[zeroed] = self._to_zero[zeroed] * self._norms[zeroed]
        free = [column for column in range(len(self.mode.x)) if column not in gone]
        free += [column for option in add for column in option.columns]
        rows = self._H[free]
        step[free] = np.linalg.solve(rows[:, free], self._g[free] - rows @ step)
        if any(option.positive and step[option.columns[0]] <= 0 for option in add):
            return -np.inf, step / self._norms
        return float(self._g @ step - 0.5 * step @ self._H @ step), step / self._norms

    def moves(self) -> list[Move]:
        """Forecast gains for up to two parts dropped and two added."""

        def priced(drops: Sequence, adds: Sequence) -> list:
            return [(self._solve(d, a)[0] - self._here, d, a) for d in drops for a in adds]

        singles = [(option,) for option in self.adds]
        moves = priced([()], singles)
        promising = [add[0] for _, _, add in sorted(moves, key=lambda move: -move[0])]
        firsts: dict[Part, int] = {}
        for rank, option in enumerate(promising):
            firsts.setdefault(option.part, rank)
        pairs = [
            (promising[rank], other)
            for part, rank in list(firsts.items())[:6]
            for other in promising[rank + 1 :]
            if other.part != part
        ]
        moves += priced([()], pairs)
        moves += priced([(option,) for option in self.drops], [(), *singles])
        moves += priced(list(itertools.combinations(self.drops, 2))[:45], [(), *singles[:40]])
        return [move for move in moves if np.isfinite(move[0])]

    def trimmed(self, price: Callable[[Part], float]) -> Iterator[Move]:
        """The forecast for changing each of the trims that pays, the best first."""
        drop, add, value = list[_Option](), list[_Option](), self._here
        left = {id(option): option for option in self._trims}
        while left:
            trials = []
            for key, option in left.items():
                had = self.form.has(option.part)
                after = drop + [option] * had, add + [option] * (not had)
                height = self._solve(*after)[0]
                saved = price(option.part) * (1 if had else -1)
                trials.append((height - value + saved, height, key, after))
            gain, height, key, after = max(trials, key=lambda trial: trial[0])
            if not gain > 0:
                break
            (drop, add), value = after, height
            del left[key]
        if drop or add:
            yield value - self._here, drop, add

    def target(self, drop: Sequence[_Option], add: Sequence[_Option]) -> Form:
        return self.form.changed([o.part for o in add], [o.part for o in drop])

    def starts(self, drop: Sequence[_Option], add: Sequence[_Option]) -> list[Point]:
        """The forecast optimum, and shorter steps towards it in case the forecast is poor."""
        step = self._solve(drop, add)[1]
        posterior, size = self.mode.posterior, len(self.mode.x)
        step[:size] = np.where(posterior.logged, np.clip(step[:size], -1, 1), step[:size])
        points = []
        for length in (1.0, 0.5, 0.0):
            point = posterior.point(self.mode.x + length * step[:size])
            for option in add:
                values = max(length, 0.1 * option.positive) * step[option.columns] * option.units
                point |= dict(zip(option.switches, values, strict=True)) | option.rest
            points.append(point)
        return points
