"""Exact discretisation, against matrix exponentials in many digits."""

from decimal import Decimal, localcontext
from math import factorial

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, linalg

from benchmarks.speed_models import continuous
from lrf_pymc.dynamics.discretise import discretise
from lrf_pymc.dynamics.exponential import transition, transition_adjoint

decimals = np.vectorize(Decimal, otypes=[object])
DT = 1.6e-3
SILVERBOX = {"m": 5e-6, "c": 2.2e-4, "k": 1.0}
CASES = {
    "silverbox": continuous(ell=5e-4, **SILVERBOX),
    "white force": continuous(ell=1e-4 * DT, **SILVERBOX),
    "constant force": continuous(ell=1e6 * DT, **SILVERBOX),
    "free mass": continuous(k=0.0, c=0.0),
    "white Matern 5/2": continuous(order=3, ell=1e-4 * DT, **SILVERBOX),
    "constant Matern 5/2": continuous(order=3, ell=1e6 * DT, **SILVERBOX),
    "many cycles a step": continuous(m=1e-10, c=1e-8, k=1.0),
}


def exponential(X):
    """exp(X) for a matrix of Decimals."""
    halvings = 20 + max(0, int(np.log2(float(np.abs(X).sum()))))
    X = X / Decimal(2**halvings)
    total = term = decimals(np.eye(len(X)))
    for k in range(1, 14):
        term = term @ X / k
        total = total + term
    for _ in range(halvings):
        total = total @ total
    return total


def precise(F, G, W, degree):
    """A, B and Q as Decimals, from the ODEs of the mean, the input and the covariance."""
    n, dt = len(F), Decimal(DT)
    mean = decimals(np.eye(n + degree + 1, k=1))
    mean[:n] = Decimal(0)
    mean[:n, :n], mean[:n, n : n + 1] = F * dt, G * dt
    top = exponential(mean)[:n]

    pairs = list(zip(*np.tril_indices(n), strict=True))
    place = {pair: k for k, (i, j) in enumerate(pairs) for pair in ((i, j), (j, i))}
    spread = decimals(np.zeros((len(pairs) + 1,) * 2))
    for row, (i, j) in enumerate(pairs):
        spread[row, -1] = (W[i, j] + W[j, i]) / 2 * dt
        for k in range(n):
            spread[row, place[k, j]] += F[i, k] * dt
            spread[row, place[i, k]] += F[j, k] * dt
    column = exponential(spread)[:, -1]
    Q = np.array([[column[place[i, j]] for j in range(n)] for i in range(n)])
    return top[:, :n], top[:, n:] * [factorial(j) for j in range(degree + 1)], Q


@pytest.mark.parametrize("case", CASES)
def test_values_and_gradients_are_exact_at_any_scale(case):
    model, rng = CASES[case], np.random.default_rng(0)
    A, B, Q = transition(*model, DT, 7)
    direction = [matrix * rng.standard_normal(matrix.shape) for matrix in model]
    with localcontext(prec=90):
        exact, h = [decimals(matrix) for matrix in model], Decimal("1e-30")
        base = precise(*exact, 7)
        moved = precise(*(x + h * decimals(d) for x, d in zip(exact, direction, strict=True)), 7)
        slopes = [((new - old) / h).astype(float) for new, old in zip(moved, base, strict=True)]
    A0, B0, Q0 = (matrix.astype(float) for matrix in base)

    # Each entry is judged on a scale that has its own units.
    sd = np.sqrt(np.diag(Q0))
    scales = (
        np.maximum(np.abs(A0), np.minimum(1, np.abs(A0).max()) * 1e-3 * np.outer(sd, 1 / sd)),
        np.abs(B0).max(axis=1, keepdims=True) + 1e-300,
        np.outer(sd, sd),
    )
    for actual, wanted, scale in zip((A, B, Q), (A0, B0, Q0), scales, strict=True):
        np.testing.assert_allclose((actual - wanted) / scale, 0, atol=1e-11)

    for i, (slope, scale) in enumerate(zip(slopes, scales, strict=True)):
        cotangents = [np.zeros(matrix.shape) for matrix in (A, B, Q)]
        cotangents[i] = rng.standard_normal(slope.shape) / scale * (slope != 0)
        gradient = transition_adjoint(*model, DT, 7, *cotangents)
        actual = sum(np.sum(g * d) for g, d in zip(gradient, direction, strict=True))
        assert actual == pytest.approx(np.sum(cotangents[i] * slope), rel=1e-8, abs=1e-9)


@pytest.mark.parametrize(("n", "q", "degree"), [(1, 1, 0), (4, 0, 2), (6, 2, 1), (20, 3, 5)])
def test_dense_systems_match_quadrature(n, q, degree):
    rng = np.random.default_rng(n)
    F, G, root = (rng.standard_normal(shape) for shape in ((n, n), (n, q), (n, n)))
    dt, W = 0.6, root @ root.T

    def integrand(s):
        decay = linalg.expm(F * dt * (1 - s))
        return dt * np.hstack([decay @ W @ decay.T, *(decay @ G * s**j for j in range(degree + 1))])

    A, B, Q = transition(F, G, W, dt, degree)
    np.testing.assert_allclose(A, linalg.expm(F * dt), rtol=1e-10)
    np.testing.assert_allclose(np.hstack([Q, B]), integrate.quad_vec(integrand, 0, 1)[0], rtol=1e-9)
    np.testing.assert_array_equal(Q, Q.T)


def test_a_zero_drift_integrates_the_polynomial():
    A, B, Q = transition(np.zeros((1, 1)), np.ones((1, 1)), np.ones((1, 1)), 2.0, 3)
    np.testing.assert_allclose(np.hstack([A, Q, B])[0], [1, 2, 2, 1, 2 / 3, 1 / 2], rtol=1e-15)


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA", "JAX", "jax.grad"])
def test_the_op_has_the_right_gradient_on_every_back_end(mode):
    rng = np.random.default_rng(0)
    point = [*(rng.standard_normal(shape) for shape in ((3, 3), (3, 2), (3, 3))), np.array(0.7)]
    weights = [rng.standard_normal(shape) for shape in ((3, 3), (3, 6), (3, 3))]

    def score(outputs):
        return sum((w * output).sum() for w, output in zip(weights, outputs, strict=True))

    def plain(F, G, W, dt):
        return score(transition(F, G, W, float(dt), 2))

    inputs = [pt.dmatrix(), pt.dmatrix(), pt.dmatrix(), pt.dscalar()]
    cost = score(discretise(*inputs, 2))
    jax = pytest.importorskip("jax") if "jax" in mode.lower() else None
    if mode == "jax.grad":
        from pymc.sampling.jax import get_jaxified_graph

        function = get_jaxified_graph(inputs, [cost])
        value, gradient = jax.value_and_grad(lambda x: function(*x)[0])(point)
    else:
        outputs = [cost, *pytensor.grad(cost, inputs)]
        value, *gradient = pytensor.function(inputs, outputs, mode=mode)(*point)
    assert value == pytest.approx(plain(*point), rel=1e-12)
    for i, actual in enumerate(gradient):
        step = 1e-6 * rng.standard_normal(point[i].shape)
        up, down = (
            plain(*point[:i], point[i] + change, *point[i + 1 :]) for change in (step, -step)
        )
        assert np.sum(actual * step) == pytest.approx((up - down) / 2, rel=1e-6)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_an_impossible_drift_has_a_zero_gradient(bad):
    F, G, W = continuous()
    F[1, 1] = bad
    outputs = transition(F, G, W, DT, 1)
    assert not np.isfinite(outputs[0]).all()
    gradient = transition_adjoint(F, G, W, DT, 1, *map(np.zeros_like, outputs))
    assert not any(part.any() for part in gradient)


def test_shapes_that_do_not_fit_are_refused():
    F, G, W = continuous()
    with pytest.raises(ValueError, match="Shapes must be"):
        transition(F, G[:2], W, DT, 0)
