"""The filter, smoother and samplers, on NumPy arrays.

Everywhere u is (N, inputs), y is (N, outputs), and NaN in y is a missing value. Where the model
gives the data no density, the likelihood is -inf and the other functions raise `LrfError`.
"""

from collections.abc import Iterator

import numpy as np

from lrf_pymc.compiled.matrices import square_root
from lrf_pymc.errors import LrfError
from lrf_pymc.kalman.likelihood import value_and_gradient
from lrf_pymc.kalman.model import StateSpace, check_shapes
from lrf_pymc.kalman.smoothing import data_back, propagate, sample_back, smooth_back
from lrf_pymc.kalman.squareroot import chunk_length, compute_gains, filter_means

# The steps of a chunk, with their gains, index and track; see `squareroot`.
_Chunk = tuple[slice, np.ndarray, np.ndarray, np.ndarray]


def _checked(model: StateSpace, *data: np.ndarray) -> list[np.ndarray]:
    arrays = [np.asarray(array, dtype=float, order="C") for array in (*model, *data)]
    check_shapes([array.shape for array in arrays])
    return arrays


def _root(covariance: np.ndarray, name: str) -> np.ndarray:
    root = np.empty(covariance.shape)
    if not square_root(root, (covariance + covariance.T) / 2):
        raise LrfError(f"{name} must be finite and positive semi-definite.")
    return root


class _Filter:
    """The square-root filter, a chunk at a time, so that gains never fill the memory."""

    def __init__(self, model: StateSpace, u: np.ndarray, y: np.ndarray) -> None:
        A, B, C, D, Q, R, m0, P0, self.u, self.y = _checked(model, u, y)
        self.steps, self.outputs = self.y.shape
        self.states = n = len(A)
        self.system = np.vstack([np.hstack([A, B]), np.hstack([C, D])])
        self._noise = np.zeros((n + self.outputs,) * 2)
        self._noise[:n, :n], self._noise[n:, n:] = (Q + Q.T) / 2, (R + R.T) / 2
        self._starts = {0: (m0[:, None], _root(P0, "P0"))}
        self._length = length = max(1, min(self.steps, chunk_length(n, self.outputs)))
        size = self.outputs + 2 * n
        self._gains = np.empty((length, size, size))
        self._index = np.empty(length, np.int64)
        self._track = np.empty((length, n + self.outputs + 1))

    def _run(self, first: int) -> _Chunk:
        rows = slice(first, first + self._length)
        u, y = self.u[rows], self.y[rows]
        a, S = (array.copy() for array in self._starts[first])
        gains, index, track = self._gains, self._index, self._track[: len(y)]
        if not compute_gains(gains, index, S, self.system, self._noise, y):
            raise LrfError(
                "The model gives the data no density: Q and R must be positive semi-definite, "
                "and every observed output must have a finite, positive predicted variance."
            )
        if not np.isfinite(filter_means(track, a, gains, index, self.system, u, y)):
            raise LrfError(
                "The filter overflowed: the model and u must be finite, y finite or NaN."
            )
        self._starts[rows.stop] = a, S
        return rows, gains, index, track

    def forwards(self) -> Iterator[_Chunk]:
        return map(self._run, range(0, self.steps, self._length))

    def backwards(self) -> Iterator[_Chunk]:
        chunks = list(self.forwards())
        # The buffers still hold the last chunk; the others are computed again.
        yield from chunks[-1:]
        for rows, *_ in reversed(chunks[:-1]):
            yield self._run(rows.start)


def loglik_and_grad(model: StateSpace, u: np.ndarray, y: np.ndarray) -> tuple[float, StateSpace]:
    """log p(y | u) and its gradient, which is zero where the value is -inf."""
    value, *gradient, _ = value_and_gradient(*_checked(model, u, y), True)
    return value, StateSpace(*gradient)


def data_gradient(model: StateSpace, u: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of log p(y | u), in u and in y. It is zero at a missing value."""
    run = _Filter(model, u, y)
    d_u, d_y, r = np.zeros(run.u.shape), np.zeros(run.y.shape), np.zeros((run.states, 1))
    for rows, gains, index, track in run.backwards():
        data_back(d_u[rows], d_y[rows], r, run.system, gains, index, track)
    return d_u, d_y


def innovations(model: StateSpace, u: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Standardised one-step prediction errors (N, outputs), and log p(y[t] | past) (N,).

    Each output is conditioned on the past and on the outputs before it, so under the model the
    errors are independent unit normals. They are NaN where y is.
    """
    run = _Filter(model, u, y)
    errors, pointwise = np.empty(run.y.shape), np.empty(run.steps)
    for rows, _, _, track in run.forwards():
        errors[rows], pointwise[rows] = track[:, run.states : -1], track[:, -1]
    errors[np.isnan(run.y)] = np.nan
    return errors, pointwise


def smooth(
    model: StateSpace, u: np.ndarray, y: np.ndarray, combinations: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The mean (N, n) and covariance (N, n, n) of each state given all the data.

    With `combinations` (k, n), the mean (N, k) and standard deviation (N, k) of
    `combinations @ x[t]` instead, and no covariance is stored.
    """
    run = _Filter(model, u, y)
    n = run.states
    weights = np.eye(n) if combinations is None else np.asarray(combinations, float, order="C")
    if weights.ndim != 2 or weights.shape[1] != n:
        raise LrfError(f"combinations must have shape (k, {n}), but has shape {weights.shape}.")
    k = len(weights)
    mean = np.empty((run.steps, k))
    spread = np.empty((run.steps, k, k) if combinations is None else (run.steps, k))
    m, V = np.zeros((n, 1)), np.eye(n)
    for rows, gains, index, track in run.backwards():
        covariance = spread[rows] if combinations is None else np.empty((len(track), k, k))
        smooth_back(mean[rows], covariance, m, V, weights, gains, index, track)
        if combinations is not None:
            spread[rows] = np.sqrt(np.einsum("tii->ti", covariance).clip(0))
    return mean, spread


def sample_states(
    model: StateSpace, u: np.ndarray, y: np.ndarray, rng: np.random.Generator, draws: int = 1
) -> np.ndarray:
    """Joint draws (draws, N, n) of the whole state trajectory given all the data."""
    run = _Filter(model, u, y)
    x = rng.standard_normal((draws, run.steps, run.states))
    xi = rng.standard_normal((draws, run.states))
    for rows, gains, index, track in run.backwards():
        sample_back(x, xi, rows.start, gains, index, track)
    return x


def simulate(
    model: StateSpace, u: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """One draw of the states (N, n) and outputs (N, outputs) from the prior."""
    A, B, C, D, Q, R, m0, P0, u = _checked(model, u)
    shocks = rng.standard_normal((len(u), len(A)))
    x = np.empty_like(shocks)
    x[:1] = m0 + shocks[:1] @ _root(P0, "P0").T
    x[1:] = u[:-1] @ B.T + shocks[1:] @ _root(Q, "Q").T
    propagate(x, A)
    return x, x @ C.T + u @ D.T + rng.standard_normal((len(u), len(C))) @ _root(R, "R").T
