"""Exact discretisation of dx = (F x + G u) dt + noise of spectral density W, and its adjoint.

Over a step h the input is u = sum_j c_j s^j for s in [0, 1]. With E = A - I and X = F h,

    E   = sum_k X^(k+1) / (k+1)!
    B_j = sum_k X^k G h j! / (k+j+1)!
    Q   = sum_k U_k / (k+1)!,  where U_0 = W h and U_(k+1) = X U_k + U_k X'

The series are summed for h = dt / 2^s, short enough for them to converge fast. Then s doublings

    E <- E + A E        Q <- Q + A Q A'        B_j <- (A B_j + sum_(i<=j) C(j, i) B_i) / 2^j

reach dt. Nothing runs backwards in time, so a fast decay cannot overflow as it does in Van Loan's
block exponential, and E keeps the digits of a slow mode beside it.
"""

import math

from lrf_pymc.compiled.jit import Input, Matrix, exported, routine
from lrf_pymc.compiled.matrices import (
    add,
    add_identity,
    add_product,
    assign,
    copy,
    finite,
    multiply,
    symmetrise,
    zeros,
)


@routine
def _halvings(F: Input, dt: float) -> int:
    """How often to halve dt to bring the spectral radius of |F| h under 1/4.

    That radius, unlike a norm, does not depend on the states' units. The 32nd root of the
    largest entry of |F|^32 estimates it.
    """
    n = F.shape[0]
    power, square = zeros(n, n), copy(F)
    exponent = 0.0
    for k in range(6):
        largest = 1e-300
        for i in range(n):
            for j in range(n):
                largest = max(largest, abs(square[i, j]))
        exponent += math.log2(largest) / (1 << k)
        for i in range(n):
            for j in range(n):
                power[i, j] = abs(square[i, j]) / largest
        multiply(square, power, power)
    exponent += math.log2(dt) + 2
    return math.ceil(exponent) if 0 < exponent < 2100 else 0


@routine
def _order(n: int) -> int:
    """Terms in each series. Noise that passes through k integrators first shows at order 2 k."""
    return 13 + 2 * min(n - 1, 8)


@routine
def _weights(order: int, degree: int) -> Matrix:
    """j! / (k+j+1)! at [k, j]."""
    weights = zeros(order, degree + 1)
    for j in range(degree + 1):
        weight = 1.0
        for k in range(order):
            weight /= k + j + 1
            weights[k, j] = weight
    return weights


@routine
def _halves(q: int, degree: int) -> tuple[Matrix, Matrix]:
    """Matrices that turn a step's polynomial into those of its first and second halves."""
    size = q * (degree + 1)
    first, second = zeros(size, size), zeros(size, size)
    for j in range(degree + 1):
        share = 1 / (1 << j)
        for k in range(q):
            first[j * q + k, j * q + k] = share
        for i in range(j + 1):
            for k in range(q):
                second[i * q + k, j * q + k] = share
            share *= (j - i) / (i + 1)
    return first, second


@routine
def _forward(F: Input, G: Input, W: Input, dt: float, degree: int) -> tuple[Matrix, Matrix, float]:
    """Returns the series' terms [X^(k+1), U_k, X^k G h] and each level's [E, Q, B], and h.

    Both are stacked in blocks of n rows.
    """
    n, q = G.shape
    if not (F.shape[0] == F.shape[1] == W.shape[0] == W.shape[1] == n > 0):
        raise ValueError("Shapes must be F (n, n), G (n, q) and W (n, n).")
    order, halvings = _order(n), _halvings(F, dt)
    h = dt * 0.5**halvings
    terms = zeros(order * n, 2 * n + q)
    levels = zeros((halvings + 1) * n, 2 * n + q * (degree + 1))
    weights = _weights(order, degree)
    X = terms[:n, :n]
    assign(X, F, h)
    assign(terms[:n, n : 2 * n], W, h)
    symmetrise(terms[:n, n : 2 * n])
    assign(terms[:n, 2 * n :], G, h)
    for k in range(1, order):
        multiply(terms[k * n : (k + 1) * n], X, terms[(k - 1) * n : k * n])
        for i in range(n):
            for j in range(i + 1):
                total = terms[k * n + i, n + j] + terms[k * n + j, n + i]
                terms[k * n + i, n + j] = terms[k * n + j, n + i] = total
    for k in range(order - 1, -1, -1):
        for i in range(n):
            for c in range(2 * n):
                levels[i, c] += weights[k, 0] * terms[k * n + i, c]
            for c in range(2 * n, 2 * n + q):
                for j in range(degree + 1):
                    levels[i, c + j * q] += weights[k, j] * terms[k * n + i, c]

    first, second = _halves(q, degree)
    A, product = zeros(n, n), zeros(n, levels.shape[1])
    for s in range(halvings):
        old, new = levels[s * n : (s + 1) * n], levels[(s + 1) * n : (s + 2) * n]
        assign(A, old[:, :n], 1.0)
        add_identity(A, 1.0)
        multiply(product, A, old)
        assign(new[:, : 2 * n], old[:, : 2 * n], 1.0)
        add(new[:, :n], product[:, :n], 1.0)
        add_product(new[:, n : 2 * n], product[:, n : 2 * n], A.T, 1.0)
        multiply(new[:, 2 * n :], product[:, 2 * n :], first)
        add_product(new[:, 2 * n :], old[:, 2 * n :], second, 1.0)
    return terms, levels, h


@exported
def transition(F: Input, G: Input, W: Input, dt: float, degree: int) -> tuple:
    """A, B and Q."""
    n = F.shape[0]
    last = _forward(F, G, W, dt, degree)[1][-n:]
    A, Q = copy(last[:, :n]), copy(last[:, n : 2 * n])
    add_identity(A, 1.0)
    symmetrise(Q)
    return A, copy(last[:, 2 * n :]), Q


@exported
def transition_adjoint(
    F: Input, G: Input, W: Input, dt: float, degree: int, dA: Input, dB: Input, dQ: Input
) -> tuple:
    """The cotangents of F, G and W from those of A, B and Q; zero if the step overflows."""
    n, q = G.shape
    terms, levels, h = _forward(F, G, W, dt, degree)
    if not finite(levels[-n:]):
        return zeros(n, n), zeros(n, q), zeros(n, n)
    width = levels.shape[1]
    d_level, d_product, d_old = zeros(n, width), zeros(n, width), zeros(n, width)
    assign(d_level[:, :n], dA, 1.0)
    assign(d_level[:, n : 2 * n], dQ, 1.0)
    symmetrise(d_level[:, n : 2 * n])
    assign(d_level[:, 2 * n :], dB, 1.0)
    first, second = _halves(q, degree)
    A = zeros(n, n)
    for s in range(levels.shape[0] // n - 2, -1, -1):
        old = levels[s * n : (s + 1) * n]
        assign(A, old[:, :n], 1.0)
        add_identity(A, 1.0)
        multiply(d_product[:, n : 2 * n], d_level[:, n : 2 * n], A)
        multiply(d_product[:, 2 * n :], d_level[:, 2 * n :], first)
        # A appears twice in A Q A'. For E the form A' dE + dE A' avoids a cancellation.
        multiply(d_old[:, :n], A.T, d_level[:, :n])
        add_product(d_old[:, :n], d_level[:, :n], A.T, 1.0)
        add_product(d_old[:, :n], d_product[:, n : 2 * n], old[:, n : 2 * n], 2.0)
        add_product(d_old[:, :n], d_product[:, 2 * n :], old[:, 2 * n :].T, 1.0)
        multiply(d_old[:, n:], A.T, d_product[:, n:])
        add(d_old[:, n : 2 * n], d_level[:, n : 2 * n], 1.0)
        add_product(d_old[:, 2 * n :], d_level[:, 2 * n :], second.T, 1.0)
        d_level, d_old = d_old, d_level

    order = _order(n)
    weights = _weights(order, degree)
    d_term, d_next, dX = zeros(n, 2 * n + q), zeros(n, 2 * n + q), zeros(n, n)
    for k in range(order - 1, -1, -1):
        for i in range(n):
            for c in range(2 * n):
                d_term[i, c] += weights[k, 0] * d_level[i, c]
            for c in range(2 * n, 2 * n + q):
                for j in range(degree + 1):
                    d_term[i, c] += weights[k, j] * d_level[i, c + j * q]
        if k > 0:
            for i in range(n):
                for j in range(i + 1):
                    d_term[i, n + j] = d_term[j, n + i] = d_term[i, n + j] + d_term[j, n + i]
            add_product(dX, d_term, terms[(k - 1) * n : k * n].T, 1.0)
            multiply(d_next, terms[:n, :n].T, d_term)
            d_term, d_next = d_next, d_term
    add(d_term[:, :n], dX, 1.0)
    symmetrise(d_term[:, n : 2 * n])
    assign(d_next, d_term, h)
    return copy(d_next[:, :n]), copy(d_next[:, 2 * n :]), copy(d_next[:, n : 2 * n])


@exported
def held_last(B: Input, degree: int, undo: bool) -> Matrix:
    """Where the last input is a constant: the other inputs' columns of B, and then that one's of
    degree 0. To `undo` that, the columns that were dropped are zero."""
    q = (B.shape[1] - 1) // (degree + 1) if undo else B.shape[1] // (degree + 1) - 1
    out = zeros(B.shape[0], (q + undo) * (degree + 1) + 1 - undo)
    for kept in range(q * (degree + 1) + 1):
        whole = kept + kept // q if kept < q * (degree + 1) else q
        for i in range(B.shape[0]):
            out[i, whole if undo else kept] = B[i, kept if undo else whole]
    return out
