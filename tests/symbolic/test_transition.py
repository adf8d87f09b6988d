"""The planned products, against dense ones."""

from math import factorial

import numpy as np
import pytest

from lrf_pymc.compiled import lanes
from lrf_pymc.compiled.jit import jitted
from lrf_pymc.symbolic import routines, transition


@jitted
def carried(sums, products, weights, space, code):
    if code:
        routines.call(code, space, lanes.WIDTH)
    else:
        routines.carry_out(sums, products, weights, lanes.address(space))


@pytest.mark.parametrize("n", [1, 2, 5, 8])
@pytest.mark.parametrize("density", [0.0, 0.1, 0.3, 1.0])
@pytest.mark.parametrize("compiled", [False, True])
def test_any_pattern_gives_the_dense_product(n, density, compiled):
    rng = np.random.default_rng(n)
    used = rng.random((n, n)) < density
    J, root = used * rng.standard_normal((n, n)), rng.standard_normal((n, n))
    P = root @ root.T
    pattern = tuple(map(tuple, np.argwhere(used).tolist()))
    planned, built = transition.plan(n, pattern), compiled and routines.transition(n, pattern)
    space = lanes.zeros(built.end if compiled else planned.size)
    # Nothing may be read before it is written, nor the upper triangle at all.
    space[:], given = np.nan, np.where(np.tri(n), P, np.nan)
    space[: planned.result] = np.concatenate([given.ravel(), J[used], [1.0]])[:, None]
    carried(*planned[:3], space, built.addresses[0] if compiled else 0)
    Phi = sum(np.linalg.matrix_power(J, k) / factorial(k) for k in range(5))
    found = space[planned.result :][: n * n, -1].reshape(n, n)
    np.testing.assert_allclose(np.tril(found), np.tril(Phi @ P @ Phi.T), atol=1e-9)
