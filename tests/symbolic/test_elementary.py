import numba
import numpy as np
import pytest

from lrf_pymc.compiled import elementary, lanes

ODD = [0.0, -0.0, 1.0, 1e-300, np.nan]


@numba.njit
def _all_of(table):
    x = lanes.address(table)
    for i in range(0, 6 * len(table), 6):
        x[i + 2], x[i + 3] = elementary.exp(x[i]), elementary.sin(x[i])
        x[i + 4], x[i + 5] = elementary.cos(x[i]), elementary.power(x[i], x[i + 1])


def ours(a, b=1.0):
    table = lanes.zeros(-(-len(a) // lanes.WIDTH), 6)
    table[:, 0], table[:, 1] = (np.resize(x, table[:, 0].shape) for x in (a, b))
    _all_of(table)
    columns = np.moveaxis(table, 1, 0).reshape(6, -1)[2:, : len(a)]
    return dict(zip(("exp", "sin", "cos", "power"), columns, strict=True))


def test_the_exponential_is_numpys_down_to_zero_and_up_to_infinity():
    x = np.append(np.random.default_rng(0).uniform(-700, 700, 5000), ODD)
    np.testing.assert_allclose(ours(x)["exp"], np.exp(x), rtol=5e-16)
    assert list(ours([-np.inf, -800, 800, np.inf])["exp"]) == [0, 0, np.inf, np.inf]


@pytest.mark.parametrize("name", ["sin", "cos"])
@pytest.mark.parametrize("reach", [1e-8, 4, 1e7])
def test_a_wave_is_numpys_even_after_a_million_cycles(name, reach):
    x = np.append(np.random.default_rng(1).uniform(-reach, reach, 5000), ODD)
    expected = getattr(np, name)(x)
    np.testing.assert_allclose(ours(x)[name], expected, rtol=6e-16, atol=3e-16 * (reach > 1))
    assert np.abs(ours([1e20, -1e200])[name]).max() <= 1


@np.errstate(all="ignore")
def test_a_power_is_numpys_whatever_its_base():
    rng = np.random.default_rng(2)
    base, exponent = np.exp(rng.uniform(-30, 30, 5000)), rng.uniform(-3, 3, 5000)
    np.testing.assert_allclose(ours(base, exponent)["power"], base**exponent, rtol=5e-14)
    for odd in ([0.0, -0.0, 1.0, np.nan], [-2.0, 3.0, np.inf]):
        for power in (0.01, 0.4, 3.0, -2.0):
            np.testing.assert_allclose(ours(odd, power)["power"], np.power(odd, power), rtol=1e-14)
