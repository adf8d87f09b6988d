"""Vibrating chains as state-space models, with data, for the speed benchmark and kernel tests."""

from math import comb

import numpy as np

from lrf_pymc.dynamics.exponential import transition
from lrf_pymc.kalman import StateSpace, simulate

SENSORS = ("displacement", "velocity", "acceleration")
SILVERBOX = {"m": 5.4e-6, "c": 2.2e-4, "k": 1.0, "variance": 1e-5, "dt": 1.6e-3}


def continuous(masses=1, order=1, m=1.0, c=0.4, k=100.0, variance=0.5, ell=0.1):
    """F, G and W of a chain whose first mass feels the input and a Matérn (order - 1/2) force."""
    d, n = masses, 2 * masses + order
    springs = 2 * np.eye(d) - np.eye(d, k=1) - np.eye(d, k=-1)
    springs[-1, -1] = 1
    rate = np.sqrt(2 * order - 1) / ell
    F, G, W = np.zeros((n, n)), np.zeros((n, 1)), np.zeros((n, n))
    F[:d, d : 2 * d] = np.eye(d)
    F[d : 2 * d, : 2 * d] = np.hstack([-k / m * springs, -c / m * springs])
    F[d, 2 * d], G[d] = -1 / m, 1 / m
    F[2 * d :, 2 * d :] = np.eye(order, k=1)
    F[-1, 2 * d :] = [-comb(order, i) * rate ** (order - i) for i in range(order)]
    W[-1, -1] = variance * rate ** (2 * order - 1) * (2, 4, 16 / 3)[order - 1]
    return F, G, W


def chain(
    masses=1,
    order=1,
    sensor="acceleration",
    outputs=1,
    R=0.05,
    dt=0.01,
    degree=3,
    initial_sd=1.0,
    **physics,
) -> StateSpace:
    """The sampled chain. Its inputs are a polynomial's coefficients, and one more for offsets."""
    F, G, W = continuous(masses, order, **physics)
    A, B, Q = transition(F, G, W, dt, degree)
    n, first = len(F), SENSORS.index(sensor) * masses
    C = np.vstack([np.eye(2 * masses, n), F[masses : 2 * masses]])[first : first + outputs]
    D = np.zeros((outputs, degree + 2))
    D[0, 0] = G[masses, 0] if sensor == "acceleration" else 0.0
    rate = np.sqrt(2 * order - 1) / physics.get("ell", 0.1)
    force_sd = np.sqrt(physics.get("variance", 0.5)) * rate ** np.arange(order)
    motion_sd = initial_sd * np.repeat([0.1, 1 / np.sqrt(physics.get("m", 1.0))], masses)
    P0 = np.diag(np.append(motion_sd, force_sd) ** 2)
    B = np.column_stack([B, np.zeros(n)])
    return StateSpace(A, B, C, D, Q, R * np.eye(outputs), np.zeros(n), P0)


def record(model: StateSpace, steps: int, gaps=0.0, seed=0, force_sd=1.0):
    """Random inputs and the model's own outputs, with a share `gaps` of the rows missing."""
    rng = np.random.default_rng(seed)
    u = force_sd * rng.standard_normal((steps, model.B.shape[1]))
    y = simulate(model, u, rng)[1]
    y[rng.random(steps) < gaps] = np.nan
    return u, y
