"""Stage 2: regress the restoring force on the motion, one trajectory at a time.

Pooling the draws would count the same record many times over, and the samples of one
trajectory are correlated too. So each draw is fitted alone, with an effective sample size.
The regression is that of Rogers and Friis, and the criterion that of Schwarz (1978).
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, optimize

from lrf_pymc.compiled.lanes import WIDTH
from lrf_pymc.dynamics import Force, Point
from lrf_pymc.dynamics.hold import pieces
from lrf_pymc.dynamics.terms import ABSOLUTE, CONSTANT, LINEAR, MOTION, Term, plain
from lrf_pymc.errors import LrfError
from lrf_pymc.symbolic import extended, tape
from lrf_pymc.symbolic.expression import ONE, evaluate, variable

MAX_ORDER = 9
_REST = 0.02  # Of the rms velocity.
#: A term, with values for its shape parameters.
Shaped = tuple[Term, Mapping[str, float]]


class Motion(NamedTuple):
    """One trajectory of one element: its stretch, the rate of that, and its whole force."""

    z: np.ndarray
    v: np.ndarray
    force: np.ndarray
    dt: float
    base: np.ndarray | None = None  # (N, 2): its displacement and velocity, if it moves.

    def variable(self, name: str) -> np.ndarray:
        """One of the variables that a term reads."""
        absolute, column = divmod(MOTION.index(name), 2)
        own = self.v if column else self.z
        return own + self.base[:, column] if absolute and self.base is not None else own

    def at(self, rows: slice | np.ndarray) -> "Motion":
        base = None if self.base is None else self.base[rows]
        return Motion(self.z[rows], self.v[rows], self.force[rows], self.dt, base)

    def thinned(self, rows: int) -> "Motion":
        """At most this many of its samples, for a term with no memory."""
        step = 1 + len(self.z) // rows
        return self.at(np.s_[::step])._replace(dt=step * self.dt)

    def moving(self, terms: Sequence[Term]) -> np.ndarray:
        """False where friction among the terms may be holding it, with any force at all."""
        rubbing = {x for term in terms if term.jumps for x in term.reads} & {"v", ABSOLUTE["v"]}
        speeds = (np.abs(x) >= _REST * x.std() for x in map(self.variable, rubbing))
        return np.all([np.ones(len(self.z), dtype=bool), *speeds], axis=0)

    def telling(self, terms: Sequence[Term]) -> "Motion":
        """The samples that tell of the terms' coefficients. A memory needs every one."""
        return self if any(term.memory for term in terms) else self.at(self.moving(terms))


def rms(x: np.ndarray) -> float:
    return float(np.sqrt(np.mean(x**2)))


def columns(term: Term, shapes: Sequence[Mapping[str, float]], motion: Motion) -> np.ndarray:
    """(N, len(shapes)): the term along a trajectory."""
    values = {name: np.array([shape[name] for shape in shapes]) for name in term.shape}
    values |= {name: motion.variable(name)[:, None] for name in term.reads}
    if term.memory:
        values |= zip(term.memories, _memories(term, shapes, motion), strict=True)
    return np.broadcast_to(evaluate(term.graph, values), (len(motion.z), len(shapes)))


def push(force: Force, point: Point, motion: Motion) -> np.ndarray:
    """(N,): one force of a law along a trajectory."""
    return point[force.coefficient] * columns(force.term, [force.shape_at(point)], motion)[:, 0]


def _memories(term: Term, shapes: Sequence[Mapping[str, float]], motion: Motion) -> np.ndarray:
    """(states, N, len(shapes)): the term's states, integrated from zero along the trajectory."""
    widths, read = term.widths(1e-3 * motion.z.std(), 1e-3 * motion.v.std()), sorted(term.reads)
    states = [tape.State(*each) for each in term.followed(widths, motion.dt / 2).items()]
    outputs = [tape.Output(variable(state.name), ONE) for state in states]
    program = tape.assemble(tape.Equations(states, read, list(term.shape), outputs))
    inputs = pieces(np.reshape([*map(motion.variable, read)], (-1, len(motion.z))).T, "linear")
    signals = extended.Signals(inputs, np.full((len(inputs), len(states)), np.nan), motion.dt, 2, 0)
    table = np.array([[shape[name] for name in term.shape] for shape in shapes])
    result = np.empty((len(inputs), len(states), len(shapes)))
    for first in range(0, len(shapes), WIDTH):
        for chunk in extended.run(program, signals, table[first : first + WIDTH]):
            result[chunk.rows, :, first : first + WIDTH] = chunk.mean
    return result.swapaxes(0, 1)


def design(terms: Sequence[Shaped], motion: Motion) -> np.ndarray:
    X = np.column_stack([columns(term, [shape], motion) for term, shape in terms])
    for (term, _), column in zip(terms, X.T, strict=True):
        if not np.isfinite(column).all():
            raise LrfError(
                f"The term {term.name!r} is not finite over this motion: mend the formula, "
                "for example with abs(...) under a root or a logarithm."
            )
    return X


def effective_size(residual: np.ndarray) -> float:
    """How many independent samples would estimate a slope as well as this residual does.

    The autocorrelation is squared because it oscillates, and its signs would cancel.
    """
    n = len(residual)
    power = np.abs(fft.rfft(residual - residual.mean(), fft.next_fast_len(2 * n))) ** 2
    covariance = fft.irfft(power)[: max(min(n // 20, 2000), 2)]
    if not covariance[0] > 0:
        return float(n)
    return float(n / (2 * np.sum((covariance / covariance[0]) ** 2) - 1))


class Fit(NamedTuple):
    """The posterior of a linear regression under flat priors: a Student t about `mean`."""

    mean: np.ndarray
    root: np.ndarray  # Of the t distribution's scale matrix.
    size: float
    residual: np.ndarray

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        freedom = max(self.size - len(self.mean), 3.0)
        widths = np.sqrt(freedom / rng.chisquare(freedom, (count, 1)))
        return self.mean + widths * rng.standard_normal((count, len(self.mean))) @ self.root.T


def regress(X: np.ndarray, force: np.ndarray, size: float | None = None) -> Fit:
    """Fit one trajectory, counting it as `size` independent samples (by default, estimated)."""
    with np.errstate(over="ignore"):  # A memory that has run away then counts for nothing.
        norms = np.maximum(np.sqrt(np.einsum("ij,ij->j", X, X)), 1e-300)
    scaled = X / norms
    values, vectors = np.linalg.eigh(scaled.T @ scaled)
    root = vectors / np.sqrt(np.maximum(values, 1e-12)) / norms[:, None]
    mean = root @ (root.T @ (X.T @ force))
    residual = force - X @ mean
    size = effective_size(residual) if size is None else size
    variance = residual @ residual / max(size - X.shape[1], 1.0)
    return Fit(mean, root * np.sqrt(variance), size, residual)


def polynomial(order: int) -> list[Term]:
    return [*LINEAR, *(plain(f"z**{power}") for power in range(2, order + 1)), CONSTANT]


def order_criterion(motion: Motion) -> np.ndarray:
    """The BIC of polynomials in z of order 1 to `MAX_ORDER`, less the smallest."""
    middle, half = (motion.z.max() + motion.z.min()) / 2, np.ptp(motion.z) / 2
    basis = np.polynomial.chebyshev.chebvander((motion.z - middle) / half, MAX_ORDER)
    Q = np.linalg.qr(np.column_stack([motion.v, basis]))[0]
    loads = Q.T @ motion.force
    residual = motion.force - Q @ loads
    squares = residual @ residual + np.append(np.cumsum(loads[:2:-1] ** 2)[::-1], 0.0)
    size = effective_size(residual)
    bic = size * np.log(squares) + np.arange(MAX_ORDER) * np.log(size)
    return bic - bic.min()


def settle_shapes(terms: Sequence[Term], motion: Motion, polish: bool = True) -> list[Shaped]:
    """Least-squares shapes: the best start for each term in turn, then all of them together."""
    chosen: dict[Term, Mapping[str, float]] = {term: {} for term in terms if not term.shape}
    for term in terms:
        if term.shape:
            base = design([*chosen.items()] or [(CONSTANT, {})], motion)
            chosen[term] = best_start(term, np.linalg.qr(base)[0], motion)[1]
    slots = [(term, name) for term in terms for name in term.shape]
    units = np.array([t.shape[name].size(motion.z.std(), motion.v.std()) for t, name in slots])

    def filled(x: np.ndarray) -> list[Shaped]:
        values = dict(zip(slots, x * units, strict=True))
        return [(term, {name: values[term, name] for name in term.shape}) for term in terms]

    # A difference moves one shape, and leaves the other terms as they were.
    @lru_cache(maxsize=2 * len(terms) + len(slots))
    def column(term: Term, *shape: float) -> np.ndarray:
        return columns(term, [dict(zip(term.shape, shape, strict=True))], motion)[:, 0]

    def misfit(x: np.ndarray) -> np.ndarray:
        X = np.array([column(term, *shape.values()) for term, shape in filled(x)]).T
        if not np.isfinite(X).all():
            return motion.force / rms(motion.force)
        return regress(X, motion.force, len(X)).residual / rms(motion.force)

    x = np.array([chosen[term][name] for term, name in slots]) / units
    if slots and polish:
        kinds = (term.shape[name] for term, name in slots)
        lower = [1e-3 * min(kind.starts) if kind.positive else -np.inf for kind in kinds]
        limits = {"bounds": (lower, np.inf), "max_nfev": 12, "ftol": 1e-4}
        x = optimize.least_squares(misfit, x, diff_step=1e-4, **limits).x
    return filled(x)


def best_start(term: Term, basis: np.ndarray, motion: Motion) -> tuple[float, dict[str, float]]:
    """The fall in the sum of squares from adding a term to an orthonormal basis, at the best
    of its starting shapes, and that shape."""
    starts = term.starts(motion.z.std(), motion.v.std())
    X = np.nan_to_num(columns(term, starts, motion), nan=0.0, posinf=0.0, neginf=0.0)
    with np.errstate(all="ignore"):
        novel = X - basis @ (basis.T @ X)
        squares = np.sum(novel**2, axis=0)
        loads = motion.force @ novel
        gains = (np.maximum(loads, 0.0) if term.positive else loads) ** 2 / squares
        gains = np.where(np.isfinite(gains) & (squares > 1e-10 * np.sum(X**2, axis=0)), gains, 0.0)
    return float(gains.max()), starts[int(gains.argmax())]


def stepwise(
    base: Sequence[Term], library: Sequence[Term], motion: Motion, steps: int
) -> list[tuple[Term, float]]:
    """Terms in the order that greedy regression adds them, each with its fall in the BIC."""
    chosen = settle_shapes([*dict.fromkeys([*base, CONSTANT])], motion, polish=False)
    path: list[tuple[Term, float]] = []
    for _ in range(steps):
        basis = np.linalg.qr(design(chosen, motion))[0]
        residual = motion.force - basis @ (basis.T @ motion.force)
        size, squares = effective_size(residual), residual @ residual
        options = []
        for term in library:
            if term not in dict(chosen):
                gain, shape = best_start(term, basis, motion)
                fall = -size * np.log(max(1 - gain / squares, 1e-12))
                options.append((fall - (1 + len(shape)) * np.log(size), term, shape))
        if not options:
            break
        fall, term, shape = max(options, key=lambda option: option[0])
        chosen.append((term, shape))
        path.append((term, fall))
    return path
