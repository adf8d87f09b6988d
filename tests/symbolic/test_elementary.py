import numpy as np
import pytest

from lrf_pymc.symbolic import extended, tape
from lrf_pymc.symbolic.expression import ONE, apply, variable

ODD = [0.0, -0.0, 1.0, 1e-300, np.nan]


def ours(a, b=1.0):
    """As the filter computes them, with the arguments for its inputs."""
    x, y = variable("x"), variable("y")
    nodes = {name: apply(name, x) for name in ("exp", "sin", "cos")} | {"power": x**y}
    outputs = [tape.Output(node, ONE) for node in nodes.values()]
    program = tape.assemble(tape.Equations([], ["x", "y"], [], outputs))
    pieces = np.stack(np.broadcast_arrays(a, b), axis=1)[:, None]
    signals = extended.Signals(pieces, np.full((len(a), 4), np.nan), 1.0, 1, 0)
    chunks = [
        chunk.mean[..., 0].copy() for chunk in extended.run(program, signals, np.ones((1, 0)))
    ]
    return dict(zip(nodes, np.vstack(chunks).T, strict=True))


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
