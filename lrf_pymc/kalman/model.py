"""A linear-Gaussian state-space model, and the check that it fits its data."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from numba import types

from lrf_pymc.compiled.jit import Matrix
from lrf_pymc.errors import LrfError


class StateSpace(NamedTuple):
    """x[t+1] = A x[t] + B u[t] + N(0, Q), y[t] = C x[t] + D u[t] + N(0, R), x[0] ~ N(m0, P0).

    Q, R and P0 may be singular. Only their symmetric parts count.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    m0: np.ndarray
    P0: np.ndarray


class Frame(NamedTuple):
    """The model in the coordinates of `tail`, with the results of `riccati.steady_state`."""

    T: Matrix
    inverse: Matrix
    system: Matrix
    noise: Matrix
    steady: Matrix
    gain: Matrix
    LH: Matrix
    settles: bool


FrameType = Annotated[Frame, types.NamedTuple([*[types.float64[:, ::1]] * 7, types.boolean], Frame)]
_NAMES = (*StateSpace._fields, "u", "y")
_AXES = ("nn", "nq", "pn", "pq", "nn", "pp", "n", "nn", "Nq", "Np")
_MEANINGS = {"n": "states", "q": "inputs", "p": "outputs", "N": "steps"}


def check_shapes(shapes: Sequence[Sequence[int | None]]) -> None:
    """Check the shapes of A, B, C, D, Q, R, m0, P0, u and y. None is a length not yet known."""
    known: dict[str, tuple[int, str]] = {}
    for name, axes, shape in zip(_NAMES, _AXES, shapes, strict=False):
        wanted = f"{name} must have shape ({', '.join(_MEANINGS[axis] for axis in axes)})"
        if len(shape) != len(axes):
            raise LrfError(f"{wanted}, but has shape {tuple(shape)}.")
        for axis, length in zip(axes, shape, strict=True):
            if length is None:
                continue
            if length == 0 and axis in "np":
                raise LrfError(f"{wanted}, with one or more {_MEANINGS[axis]}.")
            expected, source = known.setdefault(axis, (length, name))
            if length != expected:
                raise LrfError(
                    f"{wanted}, but has shape {tuple(shape)}, "
                    f"and {source} has {expected} {_MEANINGS[axis]}."
                )
