"""The planned products, against dense ones."""

from math import factorial

import numpy as np
import pytest

from lrf_pymc.compiled import lanes
from lrf_pymc.compiled.jit import jitted
from lrf_pymc.symbolic.interpreter import carry_out
from lrf_pymc.symbolic.transition import plan


@jitted
def carried(sums, products, weights, space):
    carry_out(sums, products, weights, lanes.address(space))


@pytest.mark.parametrize("n", [1, 2, 5, 11])
@pytest.mark.parametrize("density", [0.0, 0.1, 0.3, 1.0])
def test_any_pattern_gives_the_dense_product(n, density):
    rng = np.random.default_rng(n)
    used = rng.random((n, n)) < density
    J, root = used * rng.standard_normal((n, n)), rng.standard_normal((n, n))
    P = root @ root.T
    planned = plan(n, tuple(map(tuple, np.argwhere(used).tolist())))
    space = lanes.zeros(planned.size)
    # Nothing may be read before it is written.
    space[:] = np.nan
    space[: n * n + used.sum() + 1] = np.concatenate([P.ravel(), J[used], [1.0]])[:, None]
    carried(*planned[:3], space)
    Phi = sum(np.linalg.matrix_power(J, k) / factorial(k) for k in range(5))
    np.testing.assert_allclose(space[: n * n, -1].reshape(n, n), Phi @ P @ Phi.T, atol=1e-9)
