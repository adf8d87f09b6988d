"""Slow, obvious answers, and random models to try them on."""

from decimal import Decimal, localcontext

import numpy as np
from scipy import linalg, stats

from lrf_pymc.kalman import StateSpace, simulate


def covariance(rng, size, rank=None):
    root = rng.standard_normal((size, size if rank is None else rank))
    return root @ root.T


def random_model(rng, n, q, p, radius=0.9):
    A = rng.standard_normal((n, n))
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    B, C, D = (rng.standard_normal(shape) for shape in ((n, q), (p, n), (p, q)))
    Q, R, P0 = (covariance(rng, size) for size in (n, p, n))
    return StateSpace(A, B, C, D, Q, R + 0.1 * np.eye(p), rng.standard_normal(n), P0)


def random_data(rng, model, steps, gaps=0.0):
    u = rng.standard_normal((steps, model.B.shape[1]))
    y = simulate(model, u, rng)[1]
    y[rng.random(y.shape) < gaps] = np.nan
    return u, y


def dense_prior(model, u):
    """The mean and covariance of all the states, stacked."""
    steps, n = len(u), len(model.A)
    spread = np.linalg.inv(np.eye(steps * n) - np.kron(np.eye(steps, k=-1), model.A))
    mean = spread @ np.append(model.m0, u[:-1] @ model.B.T)
    return mean, spread @ linalg.block_diag(model.P0, *[model.Q] * (steps - 1)) @ spread.T


def dense(model, u, y):
    """The log-likelihood, the stacked states' posterior moments, and the whitened errors."""
    mean, P = dense_prior(model, u)
    seen, identity = ~np.isnan(y.ravel()), np.eye(len(y))
    C = np.kron(identity, model.C)[seen]
    F = C @ P @ C.T + np.kron(identity, model.R)[np.ix_(seen, seen)]
    error = (y - u @ model.D.T).ravel()[seen] - C @ mean
    gain = np.linalg.solve(F, C @ P).T
    whitened = np.linalg.solve(np.linalg.cholesky(F), error)
    value = stats.multivariate_normal(cov=F).logpdf(error)
    return value, mean + gain @ error, P - gain @ C @ P, whitened


decimals = np.vectorize(Decimal, otypes=[object])


def _textbook_filter(model, u, y):
    """For one output: each step's log density, less its constant, and the filter's terms."""
    A, B, C, D, Q, R, a, P = model
    for u_t, (y_t,) in zip(decimals(u), y, strict=True):
        term, precision, v = 0, 0, 0
        if not np.isnan(y_t):
            precision, v = 1 / (C @ P @ C.T + R)[0, 0], Decimal(y_t) - (C @ a + D @ u_t)[0]
            term = (precision.ln() - precision * v * v) / 2
        K = A @ P @ C.T * precision
        yield term, a, P, v, precision, A - K @ C
        a, P = A @ a + B @ u_t + K[:, 0] * v, (A - K @ C) @ P @ A.T + Q


def precise_loglik(model, u, y, direction=None):
    """In 80 digits: the log-likelihood, or its derivative along a direction of all the matrices."""
    with localcontext(prec=80):
        exact = [decimals(matrix) for matrix in model]
        value = sum(step[0] for step in _textbook_filter(exact, u, y))
        if direction is None:
            return float(value) - 0.5 * np.log(2 * np.pi) * np.sum(~np.isnan(y))
        h = Decimal("1e-35")
        moved = [matrix + h * decimals(d) for matrix, d in zip(exact, direction, strict=True)]
        return float((sum(step[0] for step in _textbook_filter(moved, u, y)) - value) / h)


def precise_smooth(model, u, y):
    """In 80 digits: the smoothed means and variances."""
    with localcontext(prec=80):
        exact = StateSpace(*(decimals(matrix) for matrix in model))
        C, r, N, results = exact.C, 0 * exact.m0, 0 * exact.A, []
        for _, a, P, v, precision, L in reversed(list(_textbook_filter(exact, u, y))):
            r, N = C[0] * precision * v + L.T @ r, C.T @ C * precision + L.T @ N @ L
            results.append((a + P @ r, np.diag(P - P @ N @ P)))
    return np.array(results[::-1], dtype=float).transpose(1, 0, 2)
