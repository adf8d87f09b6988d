"""The posterior of one equation given the raw measurements, on unconstrained coordinates."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lrf_pymc.compiled.lanes import WIDTH
from lrf_pymc.compiled.threads import helped, in_parallel
from lrf_pymc.dynamics import Form, Point
from lrf_pymc.dynamics.bounded import Bounded
from lrf_pymc.dynamics.instruments.delay import DELAY, breaks
from lrf_pymc.laws import stepping
from lrf_pymc.refinement.problem import Problem, blur, floors, priors
from lrf_pymc.symbolic import extended, tape

_STEP = 1e-7  # Of a coordinate, for the derivatives of the predictions.
_BLOCKS = 32
_Slopes = tuple[np.ndarray, ...]
Found = TypeVar("Found")


class Quadratic(NamedTuple):
    """The slope of the log posterior, and its curvature by Fisher's information."""

    slope: np.ndarray
    curvature: np.ndarray
    blocks: np.ndarray  # The likelihood's slope over each of about `_BLOCKS` stretches of rows.

    def covariance(self) -> np.ndarray:
        """The inverse of the curvature, whatever the units of the coordinates."""
        sizes = np.sqrt(np.outer(*[np.diag(self.curvature)] * 2))
        inverse = np.linalg.inv(self.curvature / sizes + 1e-13 * np.eye(len(sizes))) / sizes
        return (inverse + inverse.T) / 2

    def promise(self) -> float:
        """What a step to its peak would gain."""
        return float(self.slope @ self.covariance() @ self.slope) / 2

    def inflation(self, columns: list[int]) -> float:
        """How much more the slopes of these coordinates vary from stretch to stretch than they
        would if the model were true: the factor by which the likelihood overstates the data.

        It is the mean eigenvalue of the sandwich of White (1982) over the model's own covariance,
        less two standard errors of chance, and at least 1.
        """
        if len(self.blocks) < _BLOCKS / 2 or not len(columns):
            return 1.0
        inverse = self.covariance()[columns]
        sd = np.sqrt(np.diag(inverse[:, columns]))
        shifts, expected = self.blocks @ inverse.T / sd, inverse[:, columns] / np.outer(sd, sd)
        spread = len(shifts) * np.atleast_2d(np.cov(shifts.T))
        factor = np.trace(np.linalg.solve(expected, spread)) / len(columns)
        return float(max(factor - 2 * np.sqrt(2 / shifts.size), 1.0))


class Posterior:
    """A parameter with a bound is `Prior.from_line` of its coordinate, and any other is its
    coordinate times its prior sd. `held` fixes parameters that the priors leave free. The
    integrator's step suits values `near` those given, or is that of a posterior `like` this one,
    and `subdivision` divides it.

    A likelihood that is tempered by an `inflation` has its mode where the priors count that many
    times, which is how a climb and a `quadratic` count them."""

    def __init__(
        self,
        problem: Problem,
        form: Form,
        subdivision: int = 1,
        held: Point | None = None,
        like: "Posterior | None" = None,
        near: Point | None = None,
        sticks: bool = True,
    ) -> None:
        self._sticks = sticks
        self._like: tuple[Form, Point] = like._like if like else (form, near or {})
        self.inflation: float = like.inflation if like else 1.0
        self.problem, self.form, self.subdivision = problem, form, subdivision
        self.priors = priors(problem, form)
        self.keys = list(self.priors)
        fixed = {key: p.location for key, p in self.priors.items() if p.family == "fixed"}
        fixed |= held or {}
        self.free = [key for key in self.keys if key not in fixed]
        #: The coordinates of the masses and the law.
        self.mechanical = [i for i, key in enumerate(self.free) if key.kind.mechanical]
        self._fixed = np.array([fixed.get(key, np.nan) for key in self.keys], dtype=float)
        self._columns = [self.keys.index(key) for key in self.free]
        free = [self.priors[key] for key in self.free]
        self.logged = np.array([prior.logged for prior in free], dtype=bool)
        self._scale = np.array([prior.scale if not prior.logged else 1.0 for prior in free])
        self._default = [prior.location if prior.logged else 0.0 for prior in free]
        self._bounded = {i: p for i, p in enumerate(free) if isinstance(p, Bounded) and p.logged}
        least = floors(problem, form)
        self._floor = np.array([least.get(key, 0.0) for key in self.free])
        self._tapes: dict[tuple, tuple[Sequence, tape.Tape]] = {}
        self._found: dict[str, tuple[tuple, Any]] = {}
        #: For each record, what `_program` gives.
        self.runs = [self._program(index) for index in range(len(problem.data.records))]

    def remembered(self, what: str, x: np.ndarray, find: Callable[[], Found]) -> Found:
        """Something dear at `x`, which several moves of a search ask of the same fit."""
        key, last = (x.tobytes(), self.inflation), self._found.get(what)
        if not (last and last[0] == key):
            last = self._found[what] = key, find()
        return last[1]

    @property
    def unrolled(self) -> list[tuple[tape.Tape, extended.Signals, list[int]]]:
        """The `runs`, for a filter that knows no lead."""
        return [(program, signals.unrolled(), at) for program, signals, at in self.runs]

    def steps(self, index: int) -> stepping.Steps:
        problem, dt = self.problem, self.problem.data.records[index].dt
        steps = stepping.for_fit(problem.estimate, *self._like, dt, self.subdivision)
        record = {"duration": problem.sizes[index].duration, "reach": problem.data.reach}
        record |= {"sticks": self._sticks, "averaged": problem.data.averaged}
        return steps._replace(clock=steps.clock._replace(**record))  # type: ignore[arg-type]

    def _program(
        self, index: int, watch: Sequence[str] = ()
    ) -> tuple[tape.Tape, extended.Signals, list[int]]:
        """A record's tape and signals, and where the tape's parameters lie among `keys`."""
        data, (clock, substeps, linearisations) = self.problem.data, self.steps(index)
        form, y = self.form, data.aligned(self.form, index)
        if (clock, *watch) not in self._tapes:
            first = [] if form.free else list(blur(self.problem) ** 2)
            system = form.equations(clock, first, watch)
            self._tapes[clock, *watch] = system.inputs, tape.assemble(system)
        inputs, program = self._tapes[clock, *watch]
        lead = data.lead(form, index)
        pieces = (data.led if lead else data.drives)[index].pieces(inputs, form.hold)
        own = [key.in_record(index, len(data.records)) for key in form.parameters()]
        timing = clock.dt, substeps, linearisations, data.times[index][0]
        signals = extended.Signals(pieces, y, *timing, breaks(form.parts, form.hold), lead)
        return program, signals, [self.keys.index(key) for key in own]

    def coordinates(self, point: Point) -> np.ndarray:
        """What the point leaves out is zero or, if it must be positive, at its prior's centre."""
        values = np.array(list(map(point.get, self.free, self._default))) - self._floor
        smallest = np.maximum(0.01 * self._floor, 1e-300)
        x = np.where(self.logged, np.log(np.maximum(values, smallest)), values / self._scale)
        for i, prior in self._bounded.items():
            x[i] = prior.to_line(prior.inside(values[i]))
        return x

    def _excess(self, x: np.ndarray) -> np.ndarray:
        excess = np.where(self.logged, np.exp(np.clip(x, -700, 700)), x * self._scale)
        for i, prior in self._bounded.items():
            excess[..., i] = prior.from_line(np.clip(x[..., i], -700, 700))[0]
        return excess

    def slope(self, x: np.ndarray) -> np.ndarray:
        """Of each free parameter, in its coordinate."""
        slope = np.where(self.logged, np.exp(np.clip(x, -700, 700)), self._scale)
        for i, prior in self._bounded.items():
            slope[i] = np.exp(prior.from_line(x[i])[1]) * (-1 if prior.lower is None else 1)
        return slope

    def values(self, x: np.ndarray) -> np.ndarray:
        """Every parameter in `keys`, for coordinates on the last axis."""
        values = np.tile(self._fixed, (*x.shape[:-1], 1))
        values[..., self._columns] = self._excess(x) + self._floor
        return values

    def point(self, x: np.ndarray) -> Point:
        return dict(zip(self.keys, self.values(x).tolist(), strict=True))

    def to_zero(self, x: np.ndarray) -> np.ndarray:
        """The change in each coordinate that, to first order, takes its parameter to zero."""
        steps, bounded = np.where(self.logged, -1.0, -x), list(self._bounded)
        steps[bounded] = -self._excess(x)[bounded] / self.slope(x)[bounded]
        return steps

    def log_priors(self, x: np.ndarray) -> np.ndarray:
        """(rows of x, free): each parameter's prior density, without the Jacobian."""
        excess = self._excess(x)
        with np.errstate(all="ignore"):
            each = [self.priors[n].log_density(excess[:, i]) for i, n in enumerate(self.free)]
        return np.column_stack(each)

    def log_prior(self, x: np.ndarray) -> np.ndarray:
        return self.log_terms(x).sum(axis=1) + x @ self.logged

    def log_terms(self, x: np.ndarray) -> np.ndarray:
        """`log_priors`, with what each Jacobian has beyond that of a logarithm."""
        terms = self.log_priors(x)
        for i, prior in self._bounded.items():
            terms[:, i] += prior.from_line(x[:, i])[1] - x[:, i]
        return terms

    def batches(self, values: np.ndarray) -> list[np.ndarray]:
        """Rows of `values` that the filter can run at once: they share their whole delay."""
        whole = np.zeros(len(values))
        if DELAY in self.free:
            late = values[:, self.keys.index(DELAY)] / self.problem.estimate.dt
            whole = np.nan_to_num(np.ceil(late - (1e-6 if self.runs[0][1].broken else 0.5)))
        groups = (np.flatnonzero(whole == each) for each in np.unique(whole))
        return [rows[i : i + WIDTH] for rows in groups for i in range(0, len(rows), WIDTH)]

    def loglik(self, x: np.ndarray, cores: int | None = 1) -> np.ndarray:
        """For each row of `x`; minus infinity where the equation blows up, or is not admitted."""

        def batch(rows: np.ndarray) -> np.ndarray:
            values = self.values(x[rows])
            total = np.zeros(len(values))
            for program, signals, columns in self.runs:
                *_, last = extended.run(program, signals, values[:, columns])
                total += last.loglik
            return np.where(np.isfinite(total), total, -np.inf)

        batches = self.batches(self.values(x))
        found = np.concatenate(in_parallel(batch, batches, cores))
        free = dict(zip(self.free, self.values(x).T[self._columns], strict=True))
        admitted = self.steps(self.problem.data.main).admit(self.form, free)
        return np.where(admitted, found[np.argsort(np.concatenate(batches))], -np.inf)

    def predictions(self, x: np.ndarray, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance (rows, outputs) of each reading, given those before it."""
        program, signals, columns = self.runs[index]
        mean, variance = np.empty((2, *signals.y.shape))
        for chunk in extended.run(program, signals, self.values(x[None])[:, columns]):
            mean[chunk.rows], variance[chunk.rows] = chunk.mean[..., 0], chunk.variance[..., 0]
        return mean, variance

    def errors(self, x: np.ndarray, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Of those predictions, with their variance."""
        mean, variance = self.predictions(x, index)
        return self.runs[index][1].y - mean, variance

    def watch(self, x: np.ndarray, index: int, names: Sequence[str]) -> list[np.ndarray]:
        """Attributes of `Assembly` along one record, as the filter sees them after each row."""
        program, signals, columns = self._program(index, names)
        watched = np.empty((len(signals.y), len(program.watched)))
        for chunk in extended.run(program, signals, self.values(x[None])[:, columns]):
            watched[chunk.rows] = chunk.watched[..., 0]
        built = self.form.assemble(self.steps(index).clock)
        return np.split(watched, np.cumsum([len(getattr(built, n)) for n in names[:-1]]), axis=1)

    def trace(self, x: np.ndarray, index: int) -> dict[str, np.ndarray]:
        """What the extended filter makes of one record, row by row."""
        motion = self.watch(x, index, ("z", "v", "disturbances", "forces"))
        error, variance = self.errors(x, index)
        names = ("z", "v", "residual_force", "restoring_force", "innovation")
        return dict(zip(names, [*motion, error / np.sqrt(variance)], strict=True))

    def slopes(
        self,
        x: np.ndarray,
        coordinates: Sequence[int],
        shapes: Sequence[Point] = (),
        errors_known: bool = False,
    ) -> Iterator[_Slopes]:
        """Chunk by chunk: the standardised innovations, and the slopes of the standardised
        prediction and of the log variance along at most `WIDTH - 1` `Directions`. Slopes that are
        all zero have no columns. If the `errors_known` already, those may be missing too."""
        values = self.values(np.vstack([x, x + _STEP * np.eye(len(x))[list(coordinates)]]))
        for row, shape in zip(values[1:], shapes, strict=False):
            row[list(map(self.keys.index, shape))] = list(shape.values())
        for program, signals, columns in self.runs:
            own = values[:, columns]
            if errors_known and (own == own[0]).all():
                # These are another record's parameters.
                for rows in extended.chunks(len(signals.y)):
                    yield (np.empty((signals.y[rows].size, 0)),) * 3
                continue
            for chunk in extended.run(program, signals, own):
                y = signals.y[chunk.rows].reshape(-1)
                mean, variance = (a.reshape(len(y), -1) for a in (chunk.mean, chunk.variance))
                weight = np.where(np.isnan(y), 0.0, 1.0 / variance[:, 0])[:, None]
                error = np.nan_to_num(y[:, None] - mean[:, :1]) * np.sqrt(weight)
                spread = variance[:, 1:] - variance[:, :1]
                yield (
                    error[:, 0],
                    (mean[:, 1:] - mean[:, :1]) * (np.sqrt(weight) / _STEP),
                    spread * (weight / _STEP) if spread.any() else spread[:, :0],
                )

    def prior_quadratic(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        below, at, above = self.log_terms(x + np.array([[-1e-3], [0.0], [1e-3]]))
        curvature = np.maximum((2 * at - below - above) / 1e-6, 0.0)
        # Near zero a scale's curvature is not in the information, which vanishes faster.
        floor = [1.0 if self.priors[name].family == "positive" else 0.0 for name in self.free]
        # Nor has a flat or a heavy-tailed prior any curvature to hold a step back.
        least = np.maximum(floor, [isinstance(self.priors[name], Bounded) for name in self.free])
        return (above - below) / 2e-3 + self.logged, curvature + least


class Directions(NamedTuple):
    """Coordinates of a posterior, from the point `x`. Where one is the coefficient of a term that
    is zero at `x`, its entry in `shapes` may give that term a shape of its own."""

    posterior: Posterior
    x: np.ndarray
    coordinates: Sequence[int]
    shapes: Sequence[Point] = ()


def abreast(streams: Sequence[Iterator[_Slopes]]) -> Iterator[list[_Slopes]]:
    """The next chunk of each stream of `Posterior.slopes`, until they end."""
    while (chunks := helped(lambda stream: next(stream, ()), streams))[0]:
        yield chunks


def side_by_side(
    chunks: Sequence[_Slopes], offsets: Sequence[int], kind: int
) -> tuple[np.ndarray, np.ndarray]:
    """One `kind` of slopes from several streams of `Posterior.slopes`, whose coordinates start at
    these `offsets`; and the coordinate of each column."""
    pairs = zip(offsets, chunks, strict=True)
    used = np.concatenate([first + np.arange(chunk[kind].shape[1]) for first, chunk in pairs])
    return np.hstack([chunk[kind] for chunk in chunks]), used


def quadratic(parts: Sequence[Directions]) -> Quadratic:
    """The log posterior to second order, along the listed coordinates of each part in turn.

    The parts must make the same predictions at their points: they are one model, and
    extensions of it whose extra terms are zero.
    """
    streams: list[Iterator[_Slopes]] = []
    prior_slope: list[np.ndarray] = []
    prior_curvature, offsets = [], []
    for posterior, x, coordinates, shapes in parts:
        for first in range(0, len(coordinates), WIDTH - 1):
            some = slice(first, first + WIDTH - 1)
            offsets.append(sum(map(len, prior_slope)) + first)
            streams.append(posterior.slopes(x, coordinates[some], shapes[some], bool(streams)))
        slope, curvature = posterior.inflation * np.array(posterior.prior_quadratic(x))
        prior_slope.append(slope[list(coordinates)])
        prior_curvature.append(curvature[list(coordinates)])
    information, blocks = np.diag(np.concatenate(prior_curvature)), []
    data, free = parts[0][0].problem.data, parts[0][0].form.free
    length, done, numbers = max(data.observations // (2 * _BLOCKS), 16), 0, []
    with np.errstate(all="ignore"):
        for chunks in abreast(streams):
            error = chunks[0][0]
            edges = np.arange(0, len(error), length)
            if free:
                # A simulation's errors go with its response, and a decay's silence says nothing.
                own = (_BLOCKS * data.progress[done : (done := done + len(error))]).astype(int)
                edges = np.flatnonzero(np.diff(own, prepend=-1))
                numbers += list(own[edges])
            cuts = [slice(*ends) for ends in pairwise([*edges, len(error)])]
            sums = np.zeros((len(cuts), len(information)))
            # Most parameters of a simulation leave its variance alone, or are another record's.
            for kind, pull, weight in ((1, error, 1.0), (2, 0.5 * (error**2 - 1), 0.5)):
                slopes, used = side_by_side(chunks, offsets, kind)
                information[np.ix_(used, used)] += weight * (slopes.T @ slopes)
                sums[:, used] += [pull[cut] @ slopes[cut] for cut in cuts]
            blocks += list(sums)
    firsts = np.unique(np.linspace(0, len(blocks), _BLOCKS, endpoint=False).astype(int))
    merged = np.add.reduceat(blocks, np.unique(numbers, return_index=True)[1] if free else firsts)
    slope = np.concatenate(prior_slope) + merged.sum(axis=0)
    # A coordinate along which the equation blows up is left where it is.
    broken = ~np.isfinite(np.diag(information) + slope)
    information[broken], information[:, broken], slope[broken] = 0.0, 0.0, 0.0
    information[broken, broken] = 1.0
    return Quadratic(slope, information, np.where(broken, 0.0, merged))
