"""A structure and its latent forces as one discrete linear-Gaussian model.

The state is `[q, q', states of each force]`. The inputs are the polynomial coefficients of
each step (see `hold`), then a constant 1 that carries the offsets.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from lrf_pymc.dynamics import algebra
from lrf_pymc.dynamics.algebra import pack, product, zeros
from lrf_pymc.dynamics.discretise import discretise, discretise_numpy
from lrf_pymc.dynamics.kernels import Kernel, stack
from lrf_pymc.dynamics.layout import GROUND, ORDER, Layout
from lrf_pymc.dynamics.structures import Structure
from lrf_pymc.errors import LrfError
from lrf_pymc.kalman import StateSpace

QUANTITIES = ("z", "v", "acceleration", "latent_force", "restoring_force")


class Augmented(NamedTuple):
    """The model, and for each of `QUANTITIES` its rows over `[state, inputs]`."""

    model: StateSpace
    readouts: dict[str, np.ndarray]


def design(pieces: np.ndarray) -> np.ndarray:
    """The model's input matrix, from the coefficients of `hold.pieces`."""
    return np.column_stack([pieces.reshape(len(pieces), -1), np.ones(len(pieces))])


def augment(
    structure: Structure,
    kernels: Sequence[Kernel],
    layout: Layout,
    *,
    noise_variance: Any,
    input_offset: Any,
    sensor_offset: Any,
    initial_mean: Any,
    initial_variance: Any,
    dt: Any,
    degree: int,
) -> Augmented:
    """Build and discretise the model; `kernels` follow `layout.elements`."""
    d, q, p = len(structure.M), len(layout.forced), len(layout.sensors)
    forces = stack([kernel.process() for kernel in kernels])
    n = 2 * d + len(forces.F)
    shapes, mobility = structure.shapes, algebra.inverse(structure.M)
    joints = product(layout.incidence, shapes)
    restoring = np.hstack([structure.K, structure.C, product(joints.T, forces.H)])

    F, G, W, P0 = zeros(n, n), zeros(n, q), zeros(n, n), zeros(n, n)
    F[:d, d : 2 * d] = np.eye(d)
    F[d : 2 * d] = -product(mobility, restoring)
    F[2 * d :, 2 * d :], W[2 * d :, 2 * d :], P0[2 * d :, 2 * d :] = forces[:3]
    P0[: 2 * d, : 2 * d] = algebra.diagonal(algebra.vector(initial_variance, 2 * d, "initial_sd"))
    m0 = np.append(algebra.vector(initial_mean, 2 * d, "initial_state"), zeros(n - 2 * d))
    for column, mass in enumerate(layout.forced):
        if mass != GROUND:
            G[d : 2 * d, column] = product(mobility, shapes[mass - 1][:, None])[:, 0]
        elif structure._participation is None:
            raise LrfError("Base motion of a modal model needs its participation factors.")
        else:
            G[d : 2 * d, column] = -structure._participation[:, 0]

    # The true input is the measured one less its offset.
    width = q * (degree + 1) + 1
    true_input = zeros(q, width)
    true_input[:, :q] = np.eye(q)
    true_input[:, -1] = -algebra.vector(input_offset, q, "input_offset")

    def rows(state: np.ndarray, inputs: np.ndarray | None = None) -> np.ndarray:
        return np.hstack([state, zeros(len(state), width) if inputs is None else inputs])

    feedthrough = product(shapes, G[d : 2 * d], true_input)
    motion = [
        rows(product(shapes, np.eye(d, n))),
        rows(product(shapes, np.eye(d, n, k=d))),
        rows(product(shapes, F[d : 2 * d]), feedthrough),
    ]
    latent = rows(np.hstack([zeros(len(kernels), 2 * d), forces.H]))
    readouts = dict(zip(QUANTITIES, [*motion, latent, rows(restoring)], strict=True))

    positions = zip(layout.sensors, layout.measured, strict=True)
    observed = np.stack([motion[ORDER[sensor]][mass - 1] for sensor, mass in positions])
    if layout.absolute:
        for column, mass in enumerate(layout.forced):
            if mass == GROUND:
                observed[:, n:] += true_input[column]
    observed[:, -1] += algebra.vector(sensor_offset, p, "sensor_offset")
    R = algebra.diagonal(algebra.vector(noise_variance, p, "noise_variance"))

    A, B, Q = _discretise(pack(F), pack(G), pack(W), pack(true_input[:, -1:]), dt, degree)
    C, D = pack(observed[:, :n]), pack(observed[:, n:])
    return Augmented(StateSpace(A, B, C, D, Q, pack(R), pack(m0), pack(P0)), readouts)


def _discretise(F: Any, G: Any, W: Any, shift: Any, dt: Any, degree: int) -> tuple[Any, Any, Any]:
    """Exact discretisation, with a last column of `B` for a constant `shift` of the inputs."""
    symbolic = any(map(algebra.symbolic, (F, G, W, shift, dt)))
    A, B, Q = (discretise if symbolic else discretise_numpy)(F, G, W, dt, degree)
    join = pt.concatenate if symbolic else np.concatenate
    if algebra.symbolic(shift) or shift.any():
        constant = (B[:, : shift.shape[0]] * shift.T).sum(axis=1, keepdims=True)
    else:
        constant = (pt if symbolic else np).zeros((A.shape[0], 1))
    return A, join([B, constant], axis=1), Q
